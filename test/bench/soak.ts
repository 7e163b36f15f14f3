// Two thousand reconnects, plain and over TLS, ended in every way. Memory and descriptors must stay flat,
// and every line must be in the transcript once.
import { cleanUp, dataOf, events, tempFile, tempPath, until } from "../support/basics.ts";
import { good, trust } from "../support/certificates.ts";
import { binary, descriptors, memoryMiB } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const RECONNECTS = Number(process.env.CONFAB_RECONNECTS ?? 2000);
const MAX_GROWTH_MIB = 10;

async function soak(name, flags, secure) {
  const [path, expected, samples, sockets] = [tempPath(), [], [], []];
  let round = 0;
  const server = await serve(
    async (wire) => {
      const [number, plain] = [++round, sockets.pop()];
      await wire.hears("login\n");
      if (number % (RECONNECTS / 4) === 0)
        samples.push([Math.round(memoryMiB(confab.child.pid, "VmRSS")), descriptors(confab.child.pid).length]);
      if (number > RECONNECTS) return;
      const lines = Array.from({ length: 20 }, (_, index) => `connection ${number}, line ${index}, é\r\n`);
      lines.push("PING\r\n", ...(number % 3 === 0 ? [`connection ${number} was cut in mid-`] : []));
      expected.push(...lines);
      wire.send(lines.join(""));
      await wire.hears("PONG\n");
      // Longer than a connection must hold for the backoff to start over.
      await Bun.sleep(32);
      if (number % 4 === 0) plain.resetAndDestroy();
      else if (number % 4 === 1) wire.socket.destroy();
      else wire.socket.end();
    },
    { secure },
  );
  server.server.prependListener("connection", (socket) => sockets.push(socket));
  const script = ["-S", tempFile("login\n"), "--startup-wait-ms", 0, "--reply", "^PING=>PONG"];
  const confab = binary.start([
    ...flags,
    "--reconnect",
    "--reconnect-delay",
    "1ms",
    ...script,
    "-T",
    path,
    ...server.target,
  ]);
  while (round <= RECONNECTS) {
    const seen = round;
    await until(
      () => round > seen,
      () => confab.stdout,
    );
  }
  confab.child.kill();
  await confab.exited;
  const intact = Bun.deepEquals(dataOf(events(path), "recv"), expected);
  const [middle, last] = [samples[1], samples[3]];
  const flat = last[0] - middle[0] <= MAX_GROWTH_MIB && last[1] <= middle[1];
  const column = (index) => samples.map((sample) => sample[index]).join(", ");
  console.log(`| ${name} | ${column(0)} | ${column(1)} | ${expected.length}, ${intact ? "each once" : "NOT INTACT"} |`);
  await cleanUp();
  return intact && flat;
}

console.log(`| ${RECONNECTS} reconnects | MiB at each quarter | Descriptors | Lines |\n| --- | --- | --- | --- |`);
const results = [await soak("Plain", []), await soak("TLS", ["--tls", ...trust()], good)];
process.exit(results.includes(false) ? 1 : 0);
