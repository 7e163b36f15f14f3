// confab mock FILE TARGET -- COMMAND: tests a client program against a scripted server, in one step.
//
// confab listens, runs the command, and plays the script to each connection that the command makes. The run succeeds
// if the command does, at least one client came, and every client kept to the script.

import { constants } from "node:os";
import type { ListenSettings } from "../../actor/settings.ts";
import type { Address } from "../../base/address.ts";
import { EXIT_LOCAL, EXIT_SCRIPT, Failure, failureOf } from "../../base/failure.ts";
import { plural } from "../../base/units.ts";
import { ProcessTree } from "../../system/child-process.ts";
import type { StartOptions } from "../../system/start-process.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { WithheldLog } from "../events/event-log.ts";
import type { Service } from "../services/service.ts";
import type { ServiceFor } from "./attempts.ts";
import type { Role } from "./role.ts";
import { Server } from "./server.ts";

/**
 * When the command ends, a connection that it made may still be on its way to being accepted, and gets this long to
 * arrive. Every run is longer by this much, so it is kept short.
 */
const LAST_CLIENT_MS = 30;
/** A shell reports a program that a signal has ended as this plus the signal's number. */
const SIGNAL_EXIT_BASE = 128;
/** A listener on "every address" has a host that is not one to connect to, so the command is given the loopback's. */
const LOOPBACK_OF_WILDCARD: Record<string, string> = { "0.0.0.0": "127.0.0.1", "::": "::1" };

/** The command's exit code, or why it could not be started. */
type CommandResult = number | Failure;

/** Makes the role that listens as `listen` says, and runs `argv` as its client. */
export async function mockRole(
  argv: string[],
  context: Context,
  serviceFor: ServiceFor,
  listen: ListenSettings,
): Promise<Role> {
  // The command's output is what the user reads, so without -v the traffic is kept back. It is shown only if a client
  // strays, or the server cannot listen.
  const withheld = context.settings.verbosity === 0 ? context.events.withheld() : undefined;
  const serverContext = { ...context, events: withheld?.events ?? context.events };
  const service = await serviceFor(serverContext);
  return new MockWithCommand(argv, context, withheld, { context: serverContext, service, listen });
}

/** A listener that lasts for as long as one command runs. */
class MockWithCommand implements Role {
  private readonly server: Server;
  /** Resolves with the first address that the server listens on. */
  private readonly listening = Promise.withResolvers<Address | undefined>();
  private readonly stopping = Promise.withResolvers<void>();
  private servedClients = 0;
  /** How many of the clients that were served ended in a failure. */
  private strayedClients = 0;

  constructor(
    private readonly argv: string[],
    /** The run's own context, whose events always reach the screen. */
    private readonly context: Pick<Context, "events" | "clock">,
    /** The server's events, if they are kept from the screen. */
    private readonly withheld: WithheldLog | undefined,
    server: { context: Context; service: Service; listen: ListenSettings },
  ) {
    this.server = new Server(server.context, server.service, server.listen, {
      listening: ([address]) => this.listening.resolve(address),
      served: (failure) => {
        this.servedClients++;
        if (failure) this.strayedClients++;
      },
    });
  }

  async run(): Promise<number> {
    const serving = this.server.run();
    // There is no address if the server ends first, which it does when it cannot listen.
    const address = await Promise.race([this.listening.promise, serving.then(() => undefined)]);
    const result = address ? await this.runCommand(address) : undefined;
    this.server.stop();
    const serverExitCode = await serving;

    // The traffic of several clients is shown with each one's number.
    if (!address || this.strayedClients > 0) this.withheld?.show({ numbered: true });
    if (result === undefined) return serverExitCode;

    const failure = result instanceof Failure ? result : this.clientsFailure();
    if (failure) this.context.events.failure(failure);

    const commandFailed = typeof result === "number" && result !== 0;
    if (commandFailed) return result;
    return failure?.exitCode ?? serverExitCode;
  }

  stop(): void {
    this.stopping.resolve();
    this.server.stop();
  }

  reconnect(): void {}

  connections(): Connection[] {
    return this.server.connections();
  }

  /** Runs the command until it ends or confab is stopped, and then waits until all its connections are over. */
  private async runCommand({ host, port }: Address): Promise<CommandResult> {
    const environment = {
      ...process.env,
      CONFAB_HOST: LOOPBACK_OF_WILDCARD[host] ?? host,
      CONFAB_PORT: String(port ?? ""),
    };
    const stdio: StartOptions["stdio"] = ["inherit", "inherit", "inherit"];
    let command: ProcessTree;
    try {
      command = await ProcessTree.start({ kind: "program", argv: this.argv }, environment, stdio);
    } catch (error) {
      return failureOf(error, `cannot run ${this.argv[0]}`, EXIT_LOCAL);
    }
    const exited = new Promise<number>((resolve) => {
      command.process.on("exit", (code, signal) => {
        resolve(code ?? SIGNAL_EXIT_BASE + constants.signals[signal ?? "SIGTERM"]);
      });
    });

    await Promise.race([exited, this.stopping.promise]);
    // Even a command that has exited may have left children running.
    await command.stop();

    do {
      await new Promise<void>((resolve) => this.context.clock.after(LAST_CLIENT_MS, resolve));
    } while (!this.server.idle);
    return exited;
  }

  /** What was wrong with the command's connections, taken together. */
  private clientsFailure(): Failure | undefined {
    if (this.strayedClients > 0) {
      return new Failure(`${plural(this.strayedClients, "client")} strayed from the script`, EXIT_SCRIPT);
    }
    return this.servedClients === 0 ? new Failure("no client came", EXIT_SCRIPT) : undefined;
  }
}
