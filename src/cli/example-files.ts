// The files that come with confab, which the binary carries for --example.
import device from "../../examples/device-login.confab" with { type: "text" };
import imap from "../../examples/imap-inbox.confab" with { type: "text" };
import irc from "../../examples/irc-login.confab" with { type: "text" };
import redis from "../../examples/redis-ping.confab" with { type: "text" };
import smtp from "../../examples/smtp-login.confab" with { type: "text" };
import lnav from "../../share/lnav/confab.json";

export const EXAMPLE_FILES: Record<string, string> = {
  "device-login": device,
  "imap-inbox": imap,
  "irc-login": irc,
  "redis-ping": redis,
  "smtp-login": smtp,
  lnav: `${JSON.stringify(lnav, undefined, 2)}\n`,
};
