// The network worker. It owns every socket, and never waits for the screen or the disk.

import type { FromNetwork, NetworkStart, Post, ToNetwork } from "../actor/messages.ts";
import { isListener } from "../actor/settings.ts";
import { EXIT_BROKEN_PIPE, EXIT_SCRIPT } from "../base/failure.ts";
import type { Connection } from "./connection/connection.ts";
import { startTls } from "./connection/start-tls.ts";
import { type Context, createContext } from "./context.ts";
import type { Feeds } from "./events/feeds.ts";
import { Input } from "./input/input.ts";
import { Client } from "./roles/client.ts";
import type { Role } from "./roles/role.ts";
import { logInAtPrompt } from "./services/conversation.ts";
import { loadService } from "./services/index.ts";
import type { Service } from "./services/service.ts";
import { type SessionRunner, sessionFor } from "./services/session-runner.ts";

declare const self: Worker;

const post: Post<FromNetwork> = (message) => self.postMessage(message);

/** The network's part of one run, from the terminal's "start" to our "closed". */
class NetworkRun {
  private readonly input: Input;
  /** A client's session, if its protocol has one. Each script of a check has its own. */
  private readonly session: SessionRunner | undefined;
  private role: Role | undefined;
  /** Resolves when the user asks to leave. */
  private readonly stopped = Promise.withResolvers<void>();
  /** Whoever reads our stdout has gone, as `head` does. */
  private readerLeft = false;

  constructor(
    private readonly context: Context,
    private readonly feeds: Feeds,
    stdin: NetworkStart["stdin"],
  ) {
    this.input = new Input(context, stdin, () => this.stop());
    if (context.settings.role.kind === "client") this.session = sessionFor(context, this.input);
  }

  /** Resolves once the run can take messages. It then goes on by itself. */
  async begin(): Promise<void> {
    this.role = await roleFor(this.context, this.input, this.session);
    void this.role.run().then((exitCode) => this.finish(exitCode));
  }

  handle(message: Exclude<ToNetwork, NetworkStart>): unknown {
    const { piped, typed, broadcast } = this.input;
    switch (message.type) {
      case "credit":
        return this.feeds.screen.credited();
      case "page":
        return piped.page(message);
      case "feed-end":
        return piped.end();
      case "no-stdin":
        return this.input.withdraw();
      case "line":
      case "secret":
        return typed.line(message.text, message.type === "secret");
      case "hex":
        return typed.exactBytes(message.bytes);
      case "telnet":
        return typed.telnetCommand(message.name, message.bytes);
      case "file":
        return typed.file(message.lines);
      case "crlf":
        return typed.switchLineEnding();
      case "status":
        return this.tellStatus();
      case "starttls":
        return this.upgradeNow();
      case "login":
        return logInAtPrompt(broadcast.recipients()[0], this.context, { ...message, resource: "" });
      case "reconnect":
        return this.role?.reconnect();
      case "stop":
        this.readerLeft ||= message.readerLeft === true;
        return this.stop();
    }
  }

  private get connections(): Connection[] {
    return this.role?.connections() ?? [];
  }

  private stop(): void {
    this.stopped.resolve();
    this.role?.stop();
  }

  /** The last connection is over. What is left is to say what became of stdin. */
  private async finish(roleExitCode: number): Promise<void> {
    const { settings, events } = this.context;
    const loss = await this.input.checkDelivery(this.stopped.promise);
    let exitCode = roleExitCode;
    if (loss && this.readerLeft && loss.exitCode !== EXIT_SCRIPT) {
      // Input that is left over when the reader has gone is as expected as it is in any pipeline.
      events.connectionEvent({ kind: "error", message: loss.message, quiet: true });
      exitCode ||= EXIT_BROKEN_PIPE;
    } else if (loss) {
      events.failure(loss, isListener(settings.role) ? undefined : settings.target.endpoint.address);
      // A server often hangs up after a refusal, and then the refusal says more.
      exitCode = Math.max(exitCode, loss.exitCode);
    }

    if (settings.target.tls.keyLog) {
      const { keysLogged } = await import("./links/tls/key-log.ts");
      await keysLogged();
    }
    this.feeds.end();
    post({ type: "closed", exitCode });
  }

  /** `status` at the command prompt. */
  private tellStatus(): void {
    const listening = isListener(this.context.settings.role);
    const lines = this.connections.flatMap(({ status, id }) =>
      status.describe(listening).map((line) => (id ? `[${id}] ${line}` : line)),
    );
    if (lines.length === 0) lines.push(listening ? "Listening, with no client" : "Not connected");
    this.context.alerts.tell([...lines, ...(this.session?.describe() ?? [])].join("\n"));
  }

  /** `starttls` at the command prompt. */
  private async upgradeNow(): Promise<void> {
    const { settings, alerts } = this.context;
    const [connection] = this.connections;
    if (isListener(settings.role)) alerts.warn("starttls is for clients; a listener takes --tls");
    else if (connection?.status.upgrading) alerts.warn("TLS is being started already");
    else if (!connection?.status.writable) alerts.warn("not connected: there is nothing to upgrade");
    else if (connection.link.websocket) alerts.warn("a WebSocket cannot be upgraded; connect with wss://");
    else if (connection.link.tls) alerts.warn("the connection already uses TLS");
    else await startTls(connection, this.context);
  }
}

/** Only the client is imported at the top. The other roles are loaded when they are asked for. */
async function roleFor(context: Context, input: Input, session: SessionRunner | undefined): Promise<Role> {
  const { role } = context.settings;
  const serviceFor = (each: Context): Promise<Service> => loadService(each, input);
  switch (role.kind) {
    case "client":
      return new Client(context, await loadService(context, input, session), { session });
    case "listener": {
      if (role.mockCommand) {
        const { mockRole } = await import("./roles/mock-command.ts");
        return mockRole(role.mockCommand, context, serviceFor, role);
      }
      const { Server } = await import("./roles/server.ts");
      return new Server(context, await serviceFor(context), role);
    }
    case "check": {
      const { checkRole } = await import("./roles/checks.ts");
      return checkRole(context, serviceFor, role);
    }
    case "scan": {
      const { scan } = await import("./roles/attempts.ts");
      return scan(context, serviceFor, role);
    }
  }
}

async function start(message: NetworkStart): Promise<NetworkRun> {
  const { context, feeds } = await createContext(message, post);
  const run = new NetworkRun(context, feeds, message.stdin);
  await run.begin();
  return run;
}

// Messages that come while the run is starting wait for it, in their order.
const started = Promise.withResolvers<NetworkRun>();
self.onmessage = ({ data }: MessageEvent<ToNetwork>): void => {
  if (data.type === "start") started.resolve(start(data));
  else void started.promise.then((run) => run.handle(data));
};
