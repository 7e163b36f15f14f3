import { expect } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { readText, tempFile } from "../support/basics.ts";
import { authority, good } from "../support/certificates.ts";
import { Reader } from "../support/manual.ts";
import { needs } from "../support/needs.ts";
import { ngircd, redis, smtp } from "../support/peers.ts";
import { serve } from "../support/servers.ts";

const page = (path) => readText(join(ROOT, path));
const answersHttp = (wire) => wire.hears("\r\n\r\n").then(() => wire.socket.end("HTTP/1.1 200 OK\r\n\r\n"));

/** Each host of the examples, the program that stands in for it, and where that is. */
const HOSTS = [
  ["ircs://irc.example.org", "ngircd", async () => `ircs://localhost:${(await ngircd()).tlsPort}`],
  ["mail.example.org 587", "aiosmtpd", async () => `localhost ${(await smtp()).port}`],
  ["redis://cache.example.org", "redis-server", async () => `redis://localhost:${(await redis()).port}`],
  ["default@cache.example.org", "redis-server", async () => `default@localhost:${(await redis()).port}`],
  ["cache.example.org 6379", "redis-server", async () => `localhost ${(await redis()).port}`],
  [
    "https://www.example.org",
    "bash",
    async () => `https://localhost:${(await serve(answersHttp, { secure: good })).port}`,
  ],
];

function follows(name, markdown, prepare = () => {}) {
  const commands = markdown.match(/^```console\n[\s\S]*?^```/gm).join("\n");
  const hosts = HOSTS.filter(([host]) => commands.includes(host));
  const programs = ["redis-server", "openssl", "jq"].filter((program) => commands.includes(`$ ${program} `));
  needs(
    "Linux",
    "bash",
    ...programs,
    ...hosts.map(([, program]) => program),
  )(`${name} runs as it is shown`, async () => {
    const places = {};
    for (const [host, , start] of hosts) places[host] = await start();
    const reader = new Reader(places, { SSL_CERT_FILE: tempFile(authority.cert) });
    prepare(reader.folder);
    expect(await reader.follow(markdown)).toBe(commands.match(/^\$ /gm).length);
  });
}

for (const name of ["guide", "scripts", "urls", "websocket"]) follows(`docs/${name}.md`, page(`docs/${name}.md`));

const RECIPES = page("docs/recipes.md").split("\n## ").slice(1);
for (const recipe of RECIPES) follows(`the recipe "${recipe.split("\n")[0]}"`, recipe);

const unitCommand = /^ExecStart=(.*\n.*)/m.exec(RECIPES[0])[1].replaceAll("%%", "%").replace("/etc/irc-logger/", "");
follows("the systemd unit's command", RECIPES[0].replace(/confab --reconnect .*\n.*(?= < )/, unitCommand));

follows("the README", page("README.md"), (folder) => {
  for (const [daysAgo, text] of [
    [9, "deploy 398 finished"],
    [3, "lunch?"],
    [2, "deploy 412 finished"],
  ]) {
    const timestamp = new Date(Date.now() - daysAgo * 86_400_000).toISOString();
    const event = { timestamp, event: "recv", data: `:ci!ci@build PRIVMSG #ops :${text}\r\n` };
    writeFileSync(join(folder, `irc-${timestamp.slice(0, 10)}.jsonl`), `${JSON.stringify(event)}\n`);
  }
});
