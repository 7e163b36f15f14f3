import { constants } from "node:os";
import type { ListenSettings } from "../../actor/settings.ts";
import type { Address } from "../../base/address.ts";
import { EXIT_LOCAL, EXIT_SCRIPT, Failure, failureOf } from "../../base/failure.ts";
import { plural } from "../../base/units.ts";
import { ProcessTree } from "../../system/child-process.ts";
import type { Context } from "../context.ts";
import type { ServiceFor } from "./attempts.ts";
import type { Role } from "./role.ts";
import { Server } from "./server.ts";

/** After the command has ended, a connection that it made may still be on its way to being accepted. */
const LAST_CLIENT_MS = 30;

/** confab mock FILE TARGET -- COMMAND: listens, runs the command, and serves each of its connections. */
export async function mockFor(
  argv: string[],
  run: Context,
  serviceFor: ServiceFor,
  listen: ListenSettings,
): Promise<Role> {
  // The command's output is what the user reads, so the traffic is shown only if a client strays.
  const withheld = run.settings.verbosity === 0 ? run.events.withheld() : undefined;
  const context = { ...run, events: withheld?.events ?? run.events };
  const [listening, stopped] = [Promise.withResolvers<Address | undefined>(), Promise.withResolvers<void>()];
  const clients = { served: 0, strayed: 0 };
  const server = new Server(context, await serviceFor(context), listen, {
    listening: ([address]) => listening.resolve(address),
    served: (failure) => {
      clients.served++;
      clients.strayed += Number(failure !== undefined);
    },
  });

  const runCommand = async ({ host, port }: Address): Promise<number | Failure> => {
    const CONFAB_HOST = { "0.0.0.0": "127.0.0.1", "::": "::1" }[host] ?? host;
    const family = new ProcessTree(argv, { ...process.env, CONFAB_HOST, CONFAB_PORT: String(port ?? "") }, "inherit");
    const exited = new Promise<number | Failure>((resolve) =>
      family.process
        .on("exit", (code, signal) => resolve(code ?? 128 + constants.signals[signal ?? "SIGTERM"]))
        .on("error", (error) => resolve(failureOf(error, `cannot run ${argv[0]}`, EXIT_LOCAL))),
    );
    await Promise.race([exited, stopped.promise]);
    await family.stop();
    do await new Promise<void>((resolve) => context.clock.after(LAST_CLIENT_MS, resolve));
    while (!server.idle);
    return exited;
  };

  return {
    async run() {
      const serving = server.run();
      const address = await Promise.race([listening.promise, serving.then(() => undefined)]);
      const outcome = address && (await runCommand(address));
      server.stop();
      const listenerCode = await serving;
      if (!address || clients.strayed > 0) withheld?.show(false);
      const verdict =
        clients.strayed > 0
          ? `${plural(clients.strayed, "client")} strayed from the script`
          : clients.served === 0 && "no client came";
      const failure =
        outcome instanceof Failure ? outcome : address && verdict ? new Failure(verdict, EXIT_SCRIPT) : undefined;
      if (failure) run.events.failure(failure);
      return (typeof outcome === "number" && outcome) || (failure?.exitCode ?? listenerCode);
    },
    stop() {
      stopped.resolve();
      server.stop();
    },
    reconnect: () => {},
    connections: () => server.connections(),
  };
}
