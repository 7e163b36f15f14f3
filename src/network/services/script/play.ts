import type { ScriptSettings } from "../../../actor/settings.ts";
import type { Failure } from "../../../base/failure.ts";
import { protocolNamed } from "../../../wire/protocols/index.ts";
import { scriptFailure } from "../../../wire/script/report.ts";
import { type Fault, Stepper } from "../../../wire/script/stepper.ts";
import type { Peer } from "../../connection/connection.ts";
import type { Context } from "../../context.ts";
import { Performance } from "./player.ts";

export interface Played {
  held: boolean;
  /** Resolves once the connection is over, with what the script has to add to how it ended. */
  verdict: Promise<Failure | undefined>;
}

/** Plays the user's script on a connection. A check or a mock then closes it; --script leaves it open if it held. */
export async function play(
  peer: Peer,
  context: Context,
  { role, path, steps, values }: ScriptSettings,
): Promise<Played> {
  const side = role === "mock" ? "server" : "client";
  const stepper = new Stepper(steps, side, values);
  const answered = side === "client" ? (protocolNamed(context.settings.protocol)?.replies ?? []) : [];
  const performance = new Performance(
    peer,
    context,
    stepper,
    (line) => !answered.some(({ pattern }) => pattern.test(line)),
  );
  const fault = await performance.ended;
  peer.start();
  // The report has the script's marks, which for a mock are the reverse of the screen's.
  const marks = side === "client" ? { send: ">", recv: "<" } : { send: "<", recv: ">" };
  const before = ({ got }: Fault): string[] =>
    peer.log?.recent(got).map(([kind, text]) => `${marks[kind]} ${text}`) ?? [];
  const report = (each: Fault): Failure => scriptFailure(path, each, stepper, before(each));
  const failure = fault && report(fault);
  const userLeft = fault?.cause === "closed" && peer.life.lastState === "leaving";
  const last = steps.findLast((step) => "from" in step);
  // A peer that has had the last word has nothing of ours left to read, so it is not waited for.
  if (fault || (role !== "login" && last?.kind !== "close" && last?.from !== side && !peer.outbox.outstanding))
    peer.leave();
  else if (role !== "login") peer.close();
  const verdict = peer.closed.then(() => {
    const step = performance.undelivered;
    return userLeft ? undefined : (failure ?? (step && report({ cause: "undelivered", step })));
  });
  return { held: !fault, verdict };
}
