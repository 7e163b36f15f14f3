import type { Settings } from "../actor/settings.ts";
import type { Arguments } from "./arguments.ts";
import { TLS_DETAILS } from "./tls-settings.ts";

/** What is accepted, but may not do what the user thinks. */
export function warningsFor(args: Arguments, { tls, listen, recording, script, checks }: Settings): string[] {
  const upgrades = (checks?.scripts ?? [script]).some((each) => each?.steps.some(({ kind }) => kind === "starttls"));
  const plaintext = tls.start === "on-request" && !upgrades;
  // These are accepted, as the command prompt's starttls uses them.
  const detail = plaintext && TLS_DETAILS.find((name) => args.has(name));
  const unchecked =
    listen && !plaintext && !tls.verify && (["cacert", "ssl-verify"] as const).find((name) => args.has(name));
  const field = recording.transcript?.match(/%./g)?.find((each) => /%[^\dYmdH%\W]/.test(each));
  const proxyLike = args.spelling("hex-dump") === "-x" && /^[^/]+:\d+$/.test(recording.hexDump ?? "");
  return [
    ...args.warnings,
    proxyLike && "-x names a file for a hex dump, so no proxy is used; for OpenBSD nc's -x, give --proxy",
    detail && `${args.spelling(detail)} without --tls: the connection is plaintext`,
    unchecked &&
      `${args.spelling(unchecked)} does not make this listener check its clients; give --cacert, and not --insecure`,
    field &&
      `${field} stays as it is in the transcript's name: the fields are %Y, %m, %d and %H, and %% is a percent sign`,
  ].filter((warning) => typeof warning === "string");
}
