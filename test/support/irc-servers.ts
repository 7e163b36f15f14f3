// Debian's IRC servers, each on loopback ports of its own, until the test ends.
import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir, tempFile, until } from "./basics.ts";
import { filesOf, good } from "./certificates.ts";
import { started } from "./peers.ts";
import { Program } from "./program.ts";
import { freePort } from "./servers.ts";

/** `restart` kills it and starts it again on the same ports. */
export async function ngircd({ password = "hunter2" } = {}) {
  const [port, tlsPort, { cert, key }] = [await freePort(), await freePort(), filesOf(good)];
  // As root it becomes nobody, and then reads its key.
  for (const file of [cert, key]) chmodSync(join(file, ".."), 0o755);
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
[Options]
DNS = no
Ident = no
PAM = no
[SSL]
CertFile = ${cert}
KeyFile = ${key}
Ports = ${tlsPort}
`);
  const start = () => started(["ngircd", "-n", "-f", config], port, tlsPort);
  let program = await start();
  const restart = async () => {
    program.child.kill("SIGKILL");
    await program.exited;
    program = await start();
  };
  return { port, tlsPort, restart };
}

/** InspIRCd, with Atheme for its SASL. The account joe has the password hunter2. */
export async function inspircd() {
  const [port, linkPort, folder] = [await freePort(), await freePort(), tempDir()];
  const server = tempFile(`<server name="irc.example.org" description="test" id="001" network="test">
<bind address="127.0.0.1" port="${port}" type="clients">
<bind address="127.0.0.1" port="${linkPort}" type="servers">
<connect allow="*" resolvehostnames="no" useident="no">
<dns server="127.0.0.1">
<module name="cap"><module name="sasl"><module name="services_account"><module name="spanningtree">
<sasl target="services.example.org" requiressl="no">
<link name="services.example.org" ipaddr="127.0.0.1" port="${linkPort}" sendpass="link" recvpass="link">
<uline server="services.example.org">
`);
  await started(["inspircd", "--config", server, "--nofork", "--nopid", "--nolog", "--runasroot"], port, linkPort);
  const modules = ["protocol/inspircd", "backend/opensex", "nickserv/main", "saslserv/main", "saslserv/plain"];
  const services = tempFile(`${modules.map((name) => `loadmodule "modules/${name}";`).join("\n")}
serverinfo { name = "services.example.org"; numeric = "00A"; netname = "test"; maxlogins = 5;
  adminname = "test"; adminemail = "test@example.org"; registeremail = "test@example.org"; };
uplink "irc.example.org" { host = "127.0.0.1"; port = ${linkPort}; password = "link"; };
nickserv { nick = "NickServ"; user = "NickServ"; host = "services"; real = "NickServ"; };
saslserv { nick = "SaslServ"; user = "SaslServ"; host = "services"; real = "SaslServ"; };
`);
  writeFileSync(join(folder, "services.db"), "DBV 12\nMU AAAAAAAAB joe hunter2 joe@example.org 1 1 + default\n");
  const files = ["-D", folder, "-l", join(folder, "log"), "-p", join(folder, "pid")];
  const atheme = new Program(["atheme-services", "-n", "-c", services, ...files]);
  await until(
    () => atheme.stderr.includes("finished synching"),
    () => atheme.stderr,
  );
  return port;
}
