// The network worker. It owns every socket, and never waits for the screen or the disk.

import type { FromNetwork, NetworkStart, Post, ToNetwork } from "../actor/messages.ts";
import { isListener } from "../actor/settings.ts";
import { EXIT_BROKEN_PIPE } from "../base/failure.ts";
import { statusText } from "./connection/describe.ts";
import { startTls } from "./connection/start-tls.ts";
import type { Context } from "./context.ts";
import { createContext } from "./context.ts";
import type { Feeds } from "./events/feeds.ts";
import { Input } from "./input/input.ts";
import { Client } from "./roles/client.ts";
import type { Role } from "./roles/role.ts";
import { logInAtPrompt } from "./services/conversation.ts";
import { loadService } from "./services/index.ts";
import type { Service } from "./services/service.ts";

declare const self: Worker;

interface Running {
  context: Context;
  feeds: Feeds;
  input: Input;
  role: Role;
  stop(readerLeft?: boolean): void;
}

const post: Post<FromNetwork> = (message) => self.postMessage(message);

async function start(message: NetworkStart): Promise<Running> {
  const { settings, stdin } = message;
  const { context, feeds } = await createContext(message, post);
  const stopped = Promise.withResolvers<void>();
  let readerLeft = false;
  const stop = (becauseReaderLeft = false): void => {
    readerLeft ||= becauseReaderLeft;
    stopped.resolve();
    role.stop();
  };
  const input = new Input(context, stdin, stop);
  const role = await roleFor(context, input);
  void role.run().then(async (exitCode) => {
    const loss = await input.checkDelivery(stopped.promise);
    // Input that is left over when the reader has gone is as expected as it is in any pipeline.
    if (loss && readerLeft) context.events.connectionEvent({ kind: "error", message: loss.message, quiet: true });
    else if (loss)
      context.events.failure(loss, isListener(settings.role) ? undefined : settings.target.endpoint.address);
    if (settings.target.tls.keyLog) await (await import("./links/tls/key-log.ts")).keysLogged();
    feeds.end();
    post({ type: "closed", exitCode: exitCode || (loss ? (readerLeft ? EXIT_BROKEN_PIPE : loss.exitCode) : 0) });
  });
  return { context, feeds, input, role, stop };
}

async function roleFor(context: Context, input: Input): Promise<Role> {
  const { role } = context.settings;
  const serviceFor = (each: Context): Promise<Service> => loadService(each, input);
  switch (role.kind) {
    case "client":
      return new Client(context, await serviceFor(context));
    case "listener":
      if (role.mockCommand)
        return (await import("./roles/mock-command.ts")).mockRole(role.mockCommand, context, serviceFor, role);
      return new (await import("./roles/server.ts")).Server(context, await serviceFor(context), role);
    case "check":
      return (await import("./roles/checks.ts")).checkRole(context, serviceFor, role);
    case "scan":
      return (await import("./roles/attempts.ts")).scan(context, serviceFor, role);
  }
}

function handle(message: Exclude<ToNetwork, NetworkStart>, { context, feeds, input, role, stop }: Running): unknown {
  switch (message.type) {
    case "credit":
      return feeds.screen.credited();
    case "page":
      return input.piped.page(message);
    case "feed-end":
      return input.piped.end();
    case "no-stdin":
      return input.withdraw();
    case "line":
    case "secret":
      return input.typed(message.text, message.type === "secret");
    case "hex":
      return input.exact(message.bytes);
    case "telnet":
      return input.telnetCommand(message.name, message.bytes);
    case "file":
      return input.sendFile(message.lines);
    case "status":
      return context.alerts.tell(statusText(role.connections(), isListener(context.settings.role)));
    case "starttls":
      return upgradeNow(context, role);
    case "login":
      return logInAtPrompt(input.broadcast.recipients()[0], context, { ...message, resource: "" });
    case "crlf":
      return input.switchEnding();
    case "reconnect":
      return role.reconnect();
    case "stop":
      return stop(message.readerLeft);
  }
}

async function upgradeNow(context: Context, role: Role): Promise<void> {
  const [connection] = role.connections();
  if (isListener(context.settings.role)) context.alerts.warn("starttls is for clients; a listener takes --tls");
  else if (!connection?.status.writable) context.alerts.warn("not connected: there is nothing to upgrade");
  else if (connection.link.websocket) context.alerts.warn("a WebSocket cannot be upgraded; connect with wss://");
  else if (connection.link.tls) context.alerts.warn("the connection already uses TLS");
  else await startTls(connection, context);
}

const running = Promise.withResolvers<Running>();

self.onmessage = ({ data }: MessageEvent<ToNetwork>): void => {
  if (data.type === "start") running.resolve(start(data));
  else void running.promise.then((parts) => handle(data, parts));
};
