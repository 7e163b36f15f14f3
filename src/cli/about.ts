// What confab prints about itself: --version, --build-info, and the files of --example.

import device from "../../examples/device-login.confab" with { type: "text" };
import imap from "../../examples/imap-inbox.confab" with { type: "text" };
import irc from "../../examples/irc-login.confab" with { type: "text" };
import redis from "../../examples/redis-ping.confab" with { type: "text" };
import smtp from "../../examples/smtp-login.confab" with { type: "text" };
import smtpMock from "../../examples/smtp-mock.confab" with { type: "text" };
import { dependencies, version } from "../../package.json";
import lnav from "../../share/lnav/confab.json";

// The build defines these. They do not exist when confab runs from source.
declare const BUILD_COMMIT: string | undefined;
declare const BUILD_PLATFORM: string | undefined;

/** The output of --version. */
export function versionText(): string {
  return `confab ${version}\n`;
}

/** The output of --build-info: what a bug report needs to say about this copy. */
export function buildInfoText(): string {
  const isMusl = typeof BUILD_PLATFORM === "string" && BUILD_PLATFORM.endsWith("-musl");
  return [
    versionText(),
    `Form: ${Bun.isStandaloneExecutable ? "compiled binary" : "source"}`,
    ...(typeof BUILD_COMMIT === "string" ? [`Commit: ${BUILD_COMMIT}`] : []),
    `Target: ${process.platform}-${process.arch}${isMusl ? "-musl" : ""}`,
    `Runtime: Bun ${Bun.version} (${Bun.revision.slice(0, 9)})`,
    "",
    "Dependencies:",
    ...Object.entries(dependencies).map(([name, pinned]) => `  ${name} ${pinned}`),
    "",
  ].join("\n");
}

/** The files that --example prints, by name. They are imported, and not read, so that the binary carries them. */
export const EXAMPLE_FILES: Record<string, string> = {
  "device-login": device,
  "imap-inbox": imap,
  "irc-login": irc,
  "redis-ping": redis,
  "smtp-login": smtp,
  "smtp-mock": smtpMock,
  lnav: `${JSON.stringify(lnav, undefined, 2)}\n`,
};
