import { Failure } from "../../wire/failure.ts";
import { protocolNamed } from "../../wire/protocols.ts";
import { repliesTo } from "../../wire/replies.ts";
import { formatDuration } from "../../wire/units.ts";
import type { Context, Service } from "../context.ts";
import { type Input, sendPaced } from "../input.ts";
import type { Peer } from "../peer.ts";

/** Joins a connection to the user: the prompt or stdin one way, the screen or stdout the other. */
export function conversation(context: Context, input: Input): Service {
  const { settings, hub } = context;
  return async (peer) => {
    if (settings.raw) peer.onData = (bytes) => hub.output(bytes);
    peer.onEnd = () => void windDown(peer, context, input);
    answerLines(peer, context);
    if (settings.ping) pingWhenSilent(peer, settings.ping.text, settings.ping.interval);
    peer.start();
    const sent = await sendPaced(peer, settings.script, settings.scriptWait);
    if (sent === settings.script.length) input.welcome(peer);
  };
}

/** The peer has stopped sending, but may still be reading. */
async function windDown(peer: Peer, { settings, hub }: Context, input: Input): Promise<void> {
  const { raw, listen, sendOnly, reconnectDelay } = settings;
  if (reconnectDelay !== undefined) return peer.close();
  if (!raw && !listen) {
    if (input.backedUp) hub.warn("the server closed before all of stdin was sent");
    return peer.close();
  }
  if (raw && !listen?.keepOpen) hub.remark({ kind: "output-end" });
  // The end of stdin closes the peer.
  const staysForStdin = raw && (sendOnly || listen?.keepOpen) && input.stdin !== "unused";
  if (staysForStdin && !input.ended) return;
  while (input.flowingFor() > 0) if (!(await peer.wait(input.flowingFor()))) return;
  peer.close();
}

function answerLines(peer: Peer, { settings, hub }: Context): void {
  const rules = [...(protocolNamed(settings.protocol)?.replies ?? []), ...settings.replies];
  if (!peer.log || rules.length === 0) return;
  peer.log.onLine = (line) => {
    for (const reply of repliesTo(line, rules)) {
      if (peer.congested) hub.warnRarely("the peer has stopped reading: automatic replies are not being sent");
      else peer.writeLine(reply);
    }
  };
}

function pingWhenSilent(peer: Peer, text: string, interval: number): void {
  let pingedAt = -Infinity;
  const check = (): void => {
    const silence = peer.held ? 0 : performance.now() - peer.lastHeardAt;
    if (silence < interval) {
      peer.after(interval - silence, check);
    } else if (pingedAt > peer.lastHeardAt) {
      peer.fail(new Failure(`dead link: no answer to the ping within ${formatDuration(interval)}`));
    } else {
      pingedAt = performance.now();
      peer.writeLine(text);
      peer.after(interval, check);
    }
  };
  peer.after(interval, check);
}
