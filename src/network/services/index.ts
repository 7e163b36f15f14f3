// Chooses the service that the command line asks for. All but the usual one are loaded only when they are needed.

import type { Context } from "../context.ts";
import type { Input } from "../input/input.ts";
import { conversation } from "./conversation.ts";
import type { Service } from "./service.ts";
import { sessionFor } from "./session-runner.ts";

export async function loadService(
  context: Context,
  input: Input,
  session = sessionFor(context, input),
): Promise<Service> {
  const { service } = context.settings;
  switch (service.kind) {
    case "conversation":
      return conversation(context, service, input, session);
    case "probe":
      return (await import("./probe.ts")).probe(context.framing);
    case "exec":
      return (await import("./exec.ts")).exec(context, service.command);
    case "broker":
      return (await import("./broker.ts")).broker(input, service.chat);
    case "http-proxy":
      return (await import("./http-proxy.ts")).httpProxy(context, service.credentials);
  }
}
