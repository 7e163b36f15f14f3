// Draws docs/conversation.svg from the screen of a real run against ngircd. Run it with bun, after a build.
import { writeFileSync } from "node:fs";
import { cleanUp, tempFile, tempPath } from "./support/basics.ts";
import { trust } from "./support/certificates.ts";
import { ngircd } from "./support/irc-servers.ts";
import { binary } from "./support/program.ts";
import { connect } from "./support/servers.ts";

const [COLUMNS, CELL, LINE, MARGIN] = [84, 8.4, 19, 14];
const server = await ngircd();
const bot = await connect(server.port);
bot.send("PASS hunter2\r\nNICK bot\r\nUSER bot 0 * :bot\r\nJOIN #builds\r\n");
await bot.hears("JOIN");
const script = ["-S", tempFile("PASS hunter2\nNICK me\nUSER me 0 * :me\n"), "--hide", " (00[2-5]|[23]\\d\\d) me "];
const args = ["--protocol", "irc", "--tls", ...trust(), ...script, "-T", tempPath(), "127.0.0.1", server.tlsPort];
const pty = await binary.terminal(args, { cols: COLUMNS }).prompt();
await pty.shows("Welcome");
pty.type("JOIN #builds\r");
await pty.shows("JOIN :#builds");
pty.type("PRIVMSG #builds :lines arrive while I ty");
await pty.shows("PONG");
bot.send("PRIVMSG #builds :\x02main\x02 is green\r\n");
await pty.shows("green");

const { active } = pty.model.buffer;
const shapes = pty.rows.flatMap((text, row) => {
  const [line, y] = [active.getLine(row), MARGIN + row * LINE];
  const fill = line.getCell(0).isDim() ? "#8b949e" : line.getCell(0).isFgDefault() ? "#e6edf3" : "#56d4dd";
  const marked = (column) =>
    line.getCell(column).isInverse() || (row === pty.cursor.row && column === pty.cursor.column);
  const blocks = Array.from({ length: COLUMNS }, (_, column) => column).filter(marked);
  return [
    ...blocks.map(
      (column) =>
        `<rect x="${(MARGIN + column * CELL).toFixed(1)}" y="${y}" width="${CELL}" height="${LINE}" fill="#57606a"/>`,
    ),
    `<text x="${MARGIN}" y="${y + 14}" fill="${fill}" textLength="${(text.length * CELL).toFixed(1)}">${Bun.escapeHTML(text)}</text>`,
  ];
});
const size = `width="${Math.ceil(COLUMNS * CELL + 2 * MARGIN)}" height="${pty.rows.length * LINE + 2 * MARGIN}"`;
writeFileSync(
  new URL("../docs/conversation.svg", import.meta.url),
  `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="monospace" font-size="14" xml:space="preserve">
<title>confab talking to an IRC server</title>
<rect ${size} rx="6" fill="#0d1117"/>
${shapes.join("\n")}
</svg>
`,
);
await cleanUp();
