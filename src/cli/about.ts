import device from "../../examples/device-login.confab" with { type: "text" };
import imap from "../../examples/imap-inbox.confab" with { type: "text" };
import irc from "../../examples/irc-login.confab" with { type: "text" };
import redis from "../../examples/redis-ping.confab" with { type: "text" };
import smtp from "../../examples/smtp-login.confab" with { type: "text" };
import { dependencies, version } from "../../package.json";
import lnav from "../../share/lnav/confab.json";

/** Set by the build; absent when running from source. */
declare const BUILD_COMMIT: string | undefined;

export function versionText(): string {
  return `confab ${version}\n`;
}

export function buildInfoText(): string {
  return [
    versionText(),
    `Form: ${Bun.isStandaloneExecutable ? "compiled binary" : "source"}`,
    ...(typeof BUILD_COMMIT === "string" ? [`Commit: ${BUILD_COMMIT}`] : []),
    `Target: ${process.platform}-${process.arch}`,
    `Runtime: Bun ${Bun.version} (${Bun.revision.slice(0, 9)})`,
    "",
    "Dependencies:",
    ...Object.entries(dependencies).map(([name, pinned]) => `  ${name} ${pinned}`),
    "",
  ].join("\n");
}

// The files that come with confab, which the binary carries for --example.

export const EXAMPLE_FILES: Record<string, string> = {
  "device-login": device,
  "imap-inbox": imap,
  "irc-login": irc,
  "redis-ping": redis,
  "smtp-login": smtp,
  lnav: `${JSON.stringify(lnav, undefined, 2)}\n`,
};
