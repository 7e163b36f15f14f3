// Debian's servers, each on a loopback port of its own, until the test ends.
import { chmodSync, mkdirSync, readdirSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onCleanUp, readText, tempDir, tempFile, until } from "./basics.ts";
import { filesOf, good, trust } from "./certificates.ts";
import { binary, Program } from "./program.ts";
import { freePort, listening } from "./servers.ts";

export async function started(command, ...ports) {
  const program = new Program(command);
  for (const port of ports) await listening(port, () => program.stdout + program.stderr);
  return program;
}

/** pyftpdlib, which takes the login joe and hunter2 only after AUTH TLS. */
export async function ftpWithTls() {
  const [port, { cert, key }] = [await freePort(), filesOf(good)];
  const source = `import sys
from pyftpdlib.handlers import TLS_FTPHandler as Handler
from pyftpdlib.servers import FTPServer
port, folder, Handler.certfile, Handler.keyfile = sys.argv[1:]
Handler.authorizer.add_user("joe", "hunter2", folder)
Handler.tls_control_required, Handler.auth_failed_timeout = True, 0
FTPServer(("127.0.0.1", int(port)), Handler).serve_forever()`;
  await started(["/usr/bin/python3", "-c", source, port, tempDir(), cert, key], port);
  return port;
}

export async function redis() {
  const [port, tlsPort, { cert, key }] = [await freePort(), await freePort(), filesOf(good)];
  const tls = ["--tls-port", tlsPort, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-auth-clients", "no"];
  await started(
    ["redis-server", "--bind", "127.0.0.1", "--port", port, "--dir", tempDir(), "--requirepass", "hunter2", ...tls],
    port,
    tlsPort,
  );
  return { port, tlsPort };
}

export async function nats(...flags) {
  const port = await freePort();
  await started(["nats-server", "-a", "127.0.0.1", "-p", port, "--user", "joe", "--pass", "hunter2", ...flags], port);
  return port;
}

/** It prints each message. The user joe logs in with the password hunter2. */
export async function smtp() {
  const [port, { cert, key }] = [await freePort(), filesOf(good)];
  const command = ["/usr/bin/python3", "-u", join(import.meta.dir, "smtp-server.py"), port, cert, key];
  return { port, program: await started(command, port) };
}

/** It must start as root. Anyone logs in with the password hunter2. Postfix can ask `authSocket` about a login. */
export async function dovecot() {
  const [imap, pop3, folder] = [await freePort(), await freePort(), tempDir()];
  const { cert, key } = filesOf(good);
  chmodSync(folder, 0o777);
  const service = (name, port) =>
    `service ${name}-login {\n chroot =\n inet_listener ${name} {\n port = ${port}\n }\n inet_listener ${name}s {\n port = 0\n }\n}`;
  const config = tempFile(`base_dir = ${folder}/run
state_dir = ${folder}/state
log_path = ${folder}/log
listen = 127.0.0.1
protocols = imap pop3
auth_mechanisms = plain login xoauth2
auth_failure_delay = 0
ssl_cert = <${cert}
ssl_key = <${key}
mail_location = maildir:${folder}/%u
passdb {\n driver = static\n args = password=hunter2\n}
userdb {\n driver = static\n args = uid=nobody gid=nogroup\n}
service auth {\n unix_listener ${folder}/auth {\n mode = 0666\n }\n}
${service("imap", imap)}
${service("pop3", pop3)}
`);
  const { child, exited } = await started(["dovecot", "-F", "-c", config], imap, pop3);
  // Killed outright, it would leave its helpers running.
  onCleanUp(() => child.kill() && exited);
  return { imap, pop3, authSocket: join(folder, "auth") };
}

/**
 * Postfix's own SMTP server, which hangs up on a client that speaks out of turn. It must start as root. It takes mail for
 * example.org only, and keeps it in its queue. `held()` gives the text of those mails. Given Dovecot's `authSocket`,
 * it also offers STARTTLS and a login.
 */
export async function postfix({ authSocket } = {}) {
  const [port, folder] = [await freePort(), tempDir()];
  chmodSync(folder, 0o755);
  for (const name of ["etc", "queue"]) mkdirSync(join(folder, name));
  const config = join(folder, "etc");
  const settings = `compatibility_level = 3.6
queue_directory = ${folder}/queue
data_directory = ${folder}/data
maillog_file = ${folder}/log
maillog_file_prefixes = ${folder}
myhostname = mail.example.org
mydestination = example.org
local_recipient_maps =
alias_maps =
mynetworks = 192.0.2.0/24
inet_protocols = ipv4
smtpd_peername_lookup = no
smtpd_forbid_unauth_pipelining = yes
smtpd_data_restrictions = check_client_access static:HOLD
${authSocket ? postfixLoginSettings(authSocket) : ""}`;
  const services = `127.0.0.1:${port} inet n - n - - smtpd
cleanup unix n - n - 0 cleanup
rewrite unix - - n - - trivial-rewrite
anvil unix - - n - 1 anvil
tlsmgr unix - - n - 1 tlsmgr
proxymap unix - - n - - proxymap
postlog unix-dgram n - n - 1 postlogd
`;
  writeFileSync(join(config, "main.cf"), settings);
  writeFileSync(join(config, "master.cf"), services);
  // Postfix waits for a configuration file that has only just been written to settle.
  for (const name of ["main.cf", "master.cf"]) utimesSync(join(config, name), 1e9, 1e9);
  await new Program(["postfix", "-c", config, "check"]).done();
  const daemons = (await new Program(["postconf", "-h", "daemon_directory"]).done()).stdout.trim();
  const { child, exited } = await started([join(daemons, "master"), "-c", config, "-s"], port);
  onCleanUp(() => child.kill() && exited);
  const hold = join(folder, "queue/hold");
  return { port, held: () => readdirSync(hold).map((name) => readText(join(hold, name))) };
}

function postfixLoginSettings(authSocket) {
  const { cert, key } = filesOf(good);
  return `smtpd_tls_security_level = may
smtpd_tls_cert_file = ${cert}
smtpd_tls_key_file = ${key}
smtpd_tls_auth_only = yes
smtpd_sasl_auth_enable = yes
smtpd_sasl_type = dovecot
smtpd_sasl_path = ${authSocket}
`;
}

/** The news server sn, with one empty group. It serves a connection on its stdin and stdout. */
export async function sn() {
  const env = { SNROOT: tempDir() };
  await new Program(["snnewgroup", "local.test"], { env }).done();
  return binary.ncat(["-vlk", "-c", "exec snntpd 2>/dev/null", "127.0.0.1", 0], { env }).port();
}

export async function tinyproxy() {
  const port = await freePort();
  await started(
    ["tinyproxy", "-d", "-c", tempFile(`Port ${port}\nListen 127.0.0.1\nTimeout 60\nBasicAuth joe secret\n`)],
    port,
  );
  return ["--proxy", `127.0.0.1:${port}`, "--proxy-type", "http", "--proxy-auth", "joe:secret"];
}

export async function microsocks() {
  const port = await freePort();
  await started(["microsocks", "-i", "127.0.0.1", "-p", port, "-u", "joe", "-P", "secret"], port);
  return ["--proxy", `127.0.0.1:${port}`, "--proxy-type", "socks5", "--proxy-auth", "joe:secret"];
}

/** See slow-peer.py for the steps. `heard(n)` is what its nth connection read, once that has closed. */
export async function scriptedPeer(steps, { secure = false, connect } = {}) {
  const { cert, key } = filesOf(good);
  const flags = [...(secure ? ["--tls", cert, key] : []), ...(connect ? ["--connect", connect] : [])];
  const program = new Program(["python3", join(import.meta.dir, "slow-peer.py"), ...flags, ...steps.split(" ")]);
  const line = (index) =>
    until(
      () => program.lines[index],
      () => program.stderr,
    );
  return {
    target: [...(secure ? ["--tls", ...trust()] : []), "127.0.0.1", await line(0)],
    heard: async (connection = 0) => Buffer.from(JSON.parse(await line(1 + connection)), "base64"),
  };
}
