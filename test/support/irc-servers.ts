// Debian's IRC servers, each on loopback ports of its own, until the test ends.
//
// On both, `OPER root sesame` makes an operator, and `channels` names channels that exist from the start, as in
// `[{ name: "#ops", key: "secret" }]`. Neither slows a client down.
import { X509Certificate } from "node:crypto";
import { chmodSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir, tempFile } from "./basics.ts";
import { filesOf, good } from "./certificates.ts";
import { started } from "./peers.ts";
import { Program } from "./program.ts";
import { freePort } from "./servers.ts";

/** A program that can be stopped and started again. `launch` resolves with a Program once that is ready. */
class Daemon {
  constructor(launch) {
    this.launch = launch;
  }

  async start() {
    this.program = await this.launch();
  }

  signal(name) {
    this.program.child.kill(name);
  }

  async stop(signal = "SIGKILL") {
    this.signal(signal);
    await this.program.exited;
  }
}

/** `restart` kills it and starts it again on the same ports. services.example.org may link with the password "link". */
export async function ngircd({ password = "hunter2", channels = [] } = {}) {
  const [port, tlsPort, { cert, key }] = [await freePort(), await freePort(), filesOf(good)];
  // As root it becomes nobody, and then reads its key.
  for (const file of [cert, key]) chmodSync(join(file, ".."), 0o755);
  const channelSection = ({ name, key }) => `[Channel]\nName = ${name}\nModes = +n${key ? `k ${key}` : ""}\n`;
  const config = tempFile(`[Global]
Name = irc.example.org
Info = test
Listen = 127.0.0.1
Ports = ${port}
MotdPhrase = Hello
Password = ${password}
[Limits]
PingTimeout = 5
PongTimeout = 20
MaxPenaltyTime = 0
MaxConnectionsIP = 0
[Options]
DNS = no
Ident = no
PAM = no
OperCanUseMode = yes
[SSL]
CertFile = ${cert}
KeyFile = ${key}
Ports = ${tlsPort}
[Operator]
Name = root
Password = sesame
[Server]
Name = services.example.org
MyPassword = link
PeerPassword = link
${channels.map(channelSection).join("")}`);
  const daemon = new Daemon(() => started(["ngircd", "-n", "-f", config], port, tlsPort));
  await daemon.start();
  const restart = async () => {
    await daemon.stop();
    await daemon.start();
  };
  return { port, tlsPort, daemon, restart };
}

/**
 * InspIRCd, with Atheme for its accounts. `limits` are the attributes of its <connect> tag that say how fast a client may
 * send. The accounts joe and logger have the password hunter2, and joe also has the certificate `good`.
 */
export async function inspircd({ channels = [], limits = 'threshold="1000000" commandrate="1000000000"' } = {}) {
  const [port, tlsPort, linkPort] = [await freePort(), await freePort(), await freePort()];
  const { cert, key } = filesOf(good);
  const modules = "cap sasl services_account spanningtree ssl_gnutls sslinfo permchannels samode sanick".split(" ");
  const channelTag = ({ name, key, modes = "" }) =>
    `<permchannels channel="${name}" modes="n${modes}${key ? `k ${key}` : ""}">`;
  const config = tempFile(`<server name="irc.example.org" description="test" id="001" network="test">
<bind address="127.0.0.1" port="${port}" type="clients">
<bind address="127.0.0.1" port="${tlsPort}" type="clients" sslprofile="tls">
<bind address="127.0.0.1" port="${linkPort}" type="servers">
<sslprofile name="tls" provider="gnutls" certfile="${cert}" keyfile="${key}" dhfile="" hash="sha256">
<connect allow="*" resolvehostnames="no" useident="no" localmax="100" globalmax="100" ${limits}>
<dns server="127.0.0.1">
${modules.map((name) => `<module name="${name}">`).join("")}
<sasl target="services.example.org" requiressl="no">
<link name="services.example.org" ipaddr="127.0.0.1" port="${linkPort}" sendpass="link" recvpass="link">
<uline server="services.example.org">
<class name="all" commands="*" privs="*" usermodes="*" chanmodes="*">
<type name="Admin" classes="all">
<oper name="root" password="sesame" host="*@*" type="Admin">
${channels.map(channelTag).join("\n")}
`);
  const command = ["inspircd", "--config", config, "--nofork", "--nopid", "--nolog", "--runasroot"];
  // It can crash as it shuts down, and would then leave a core file in the current folder.
  const withoutCore = ["sh", "-c", 'ulimit -c 0; exec "$@"', "sh", ...command];
  const daemon = new Daemon(() => started(withoutCore, port, tlsPort, linkPort));
  const services = atheme(linkPort);
  await daemon.start();
  await services.start();
  return { port, tlsPort, daemon, services };
}

function atheme(linkPort) {
  const folder = tempDir();
  const modules = ["protocol/inspircd", "backend/opensex"];
  modules.push("nickserv/main", "nickserv/identify", "saslserv/main", "saslserv/plain", "saslserv/external");
  const config = tempFile(`${modules.map((name) => `loadmodule "modules/${name}";`).join("\n")}
serverinfo { name = "services.example.org"; numeric = "00A"; netname = "test"; maxlogins = 5;
  adminname = "test"; adminemail = "test@example.org"; registeremail = "test@example.org"; };
uplink "irc.example.org" { host = "127.0.0.1"; port = ${linkPort}; password = "link"; };
nickserv { nick = "NickServ"; user = "NickServ"; host = "services"; real = "NickServ"; };
saslserv { nick = "SaslServ"; user = "SaslServ"; host = "services"; real = "SaslServ"; };
`);
  const fingerprint = new X509Certificate(good.cert).fingerprint256.replaceAll(":", "").toLowerCase();
  const database = `DBV 12
MU AAAAAAAAB joe hunter2 joe@example.org 1 1 + default
MCFP joe ${fingerprint}
MU AAAAAAAAC logger hunter2 logger@example.org 1 1 + default
`;
  writeFileSync(join(folder, "services.db"), database);
  const pidFile = join(folder, "pid");
  return new Daemon(async () => {
    // One that was killed leaves this behind, and its number may since have gone to another process.
    rmSync(pidFile, { force: true });
    const files = ["-D", folder, "-l", join(folder, "log"), "-p", pidFile];
    const program = new Program(["atheme-services", "-n", "-c", config, ...files]);
    await program.says("finished synching");
    return program;
  });
}
