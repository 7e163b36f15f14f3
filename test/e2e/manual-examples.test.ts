import { expect } from "bun:test";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { readText, tempFile } from "../support/basics.ts";
import { authority, good } from "../support/certificates.ts";
import { ngircd } from "../support/irc-servers.ts";
import { Reader } from "../support/manual.ts";
import { needs } from "../support/needs.ts";
import { dovecot, nats, redis } from "../support/peers.ts";
import { serve } from "../support/servers.ts";

const page = (path) => readText(join(ROOT, path));
const answersHttp = (wire) => wire.hears("\r\n\r\n").then(() => wire.socket.end("HTTP/1.1 200 OK\r\n\r\n"));

async function playsSwitch(wire) {
  for (const [said, heard] of [
    ["Authorised users only\r\nPassword: ", "hunter2\r\n"],
    ["\r\nswitch#", "running-config\r\n"],
    ["show running-config\r\nhostname switch\r\n--More--", "config\r\n "],
  ]) {
    wire.send(said);
    await wire.hears(heard);
  }
  wire.send("\r        \rinterface eth0\r\nend\r\n\r\nswitch#");
}

/** Each host of the examples, what it needs, and where its stand-in is. */
const HOSTS = [
  ["irc.example.org", "ngircd", async () => `localhost:${(await ngircd({ password: "" })).tlsPort}`],
  ["mail.example.org", ["dovecot", "root"], async () => `localhost:${(await dovecot()).imap}`],
  ["nats.example.org", "nats-server", async () => `localhost:${await nats()}`],
  ["switch.example.org", "bash", async () => `localhost:${(await serve(playsSwitch)).port}`],
  ["cache.example.org 6379", "redis-server", async () => `localhost ${(await redis()).port}`],
  // A page that writes the host in both ways means one server.
  [
    "cache.example.org",
    "redis-server",
    async (places) => places["cache.example.org 6379"]?.replace(" ", ":") ?? `localhost:${(await redis()).port}`,
  ],
  [
    "https://www.example.org",
    "bash",
    async () => `https://localhost:${(await serve(answersHttp, { secure: good })).port}`,
  ],
];

function follows(name, markdown) {
  const commands = markdown.match(/^```console\b[\s\S]*?^```/gm).join("\n");
  const hosts = HOSTS.filter(([host]) => commands.includes(host));
  const programs = ["redis-server", "openssl", "jq", "python3"].filter((program) => commands.includes(` ${program} `));
  needs(
    "Linux",
    "bash",
    ...programs,
    ...hosts.flatMap(([, program]) => program),
  )(`${name} runs as it is shown`, async () => {
    const places = {};
    for (const [host, , start] of hosts) places[host] = await start(places);
    const reader = new Reader(places, { SSL_CERT_FILE: tempFile(authority.cert) });
    expect(await reader.follow(markdown)).toBe(commands.match(/^\$ /gm).length);
  });
}

for (const path of ["README.md", ...new Bun.Glob("docs/*.md").scanSync(ROOT)])
  if (page(path).includes("```console") && !path.endsWith("recipes.md")) follows(path, page(path));

const RECIPES = page("docs/recipes.md").split("\n## ").slice(1);
for (const recipe of RECIPES) follows(`the recipe "${recipe.split("\n")[0]}"`, recipe);

const unitCommand = /^ExecStart=(.*)/m.exec(page("docs/irc.md"))[1].replaceAll("%%", "%");
follows("the systemd unit's command", page("README.md").replace(/confab --reconnect .*(?= < )/, unitCommand));
