import { Failure } from "../../wire/failure.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { repliesTo } from "../../wire/protocols/replies.ts";
import { formatDuration } from "../../wire/units.ts";
import type { Context, Service } from "../context.ts";
import { type Input, sendPaced } from "../input.ts";
import type { Peer } from "../peer.ts";

/** Joins a connection to the user: the prompt or stdin one way, the screen or stdout the other. */
export function conversation(context: Context, input: Input): Service {
  const { settings, hub } = context;
  return async (peer) => {
    peer.onData = (bytes) => hub.output(bytes);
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
  const { raw, listen, sendOnly, reconnectDelay, script } = settings;
  const inScript = script.length > 0 && !input.audience.peers.has(peer);
  if (reconnectDelay !== undefined || inScript) return peer.close();
  if (raw && !listen?.keepOpen) hub.remark({ kind: "output-end" });
  // The end of stdin closes the peer.
  const staysForStdin = (sendOnly || (raw && listen?.keepOpen)) && input.stdin !== "unused" && input.stdin !== "prompt";
  if (staysForStdin && !input.ended) return;
  while (input.flowingFor(peer) > 0) if (!(await peer.wait(input.flowingFor(peer)))) return;
  if (input.stdin === "pipe" && !input.ended && peer.bytes.received === 0 && peer.bytes.sent > 0)
    hub.warn("the peer has stopped sending and stdin is idle, so the rest of it is not sent; --send-only waits for it");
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
