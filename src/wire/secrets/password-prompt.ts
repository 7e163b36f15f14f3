const ASKS = /(?:pass ?(?:word|phrase|code)|passwd|(?<![a-z])pin)(?![a-z])(?:[^\r\n]{0,120}[:?>])?\s*$/i;
/** These ask for something else, whatever words they have. */
const ASKS_OTHERWISE = /(?:\by(?:es)?\/n[^:?>]*[:?>]?|(?:login|user ?(?:name|id)?|name)\s*:|[$#%])\s*$/i;

/** Whether waiting text asks for a secret. `echoTaken` says that a Telnet server has just offered to do the echoing. */
export function asksForSecret(waiting: string, echoTaken = false): boolean {
  const text = Bun.stripANSI(waiting.slice(-512));
  return !ASKS_OTHERWISE.test(text) && (ASKS.test(text) || (echoTaken && /[^>\s]\s*$/.test(text)));
}
