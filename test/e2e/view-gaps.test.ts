// confab view --gaps: the times that a transcript does not cover.
import { expect, test } from "bun:test";
import { eventsIn, readText, tempFile, tempPath, until } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const EVENTS = {
  start: { event: "connection-start", host: "h", port: 1 },
  listen: { event: "connection-start", host: "h", port: 1, listen: true },
  up: { event: "connection-complete", peer_ip: "192.0.2.1" },
  tls: { event: "tls-start" },
  closed: { event: "disconnect" },
  "client refused": { event: "error", data: "too many clients", refused: 1 },
  "client left": { event: "disconnect", conn: 1 },
};
const DATA_EVENTS = { ">": "send", "<": "recv", "!": "error" };

/** Each step is a minute after 12:00, and what happened then: a name from EVENTS, or a line after its mark. */
function transcriptOf(steps) {
  const records = steps.flatMap(([minute, ...happenings]) =>
    happenings.map((text) => ({
      timestamp: `2026-03-01T12:${String(minute).padStart(2, "0")}:00.000000+01:00`,
      ...(EVENTS[text] ?? { event: DATA_EVENTS[text[0]], data: text.slice(2) + (text[0] === "!" ? "" : "\r\n") }),
    })),
  );
  return tempFile(records.map((record) => `${JSON.stringify(record)}\n`).join(""));
}

/** The gaps, as "START-END CHANNEL cause" with the times in minutes. */
async function gapsIn(steps, ...flags) {
  const { stdout } = await binary.run(["view", "--gaps", "--json", ...flags, transcriptOf(steps)]);
  return eventsIn(stdout).map(({ start, end, channel, cause, open }) =>
    [`${Number(start.slice(14, 16))}-${Number(end.slice(14, 16))}`, channel, cause, open && "open"]
      .filter(Boolean)
      .join(" "),
  );
}

const LOGIN = ["start", "up", "> NICK joe", "> USER joe 0 * :joe"];
const WELCOME = ["< :s 001 joe :Hi", "> JOIN #ops", "< :joe!j@h JOIN #ops"];
const OUTAGE = [
  [0, ...LOGIN, ...WELCOME],
  [10, "< ERROR :Restarting", "closed"],
  [11, "start", "! refused"],
  [12, "start", "up", "tls", "! bad certificate"],
  [13, ...LOGIN, "< :s 465 joe :Banned", "closed", "! the login was refused"],
  [15, ...LOGIN, ...WELCOME],
  [20, "< :op!o@h KICK #OPS joe :out"],
  [21, "> JOIN #ops", "< :s 474 joe #ops :Banned"],
  [23, "> JOIN #ops", "< :joe!j@h JOIN #ops", "< :op!o@h KICK #ops bob :out"],
];
const ENDS_OPEN =
  "confab: warning: the log ends at 2026-03-01 12:23:00 with no disconnect; if confab was killed, the time since is a gap too\n";

const warningsOf = async (steps, ...flags) =>
  (await binary.run(["view", "--gaps", ...flags, transcriptOf(steps)])).stderr;

test("an outage is one row, however many attempts fail in it, and a kick is another", async () => {
  expect(await binary.run(["view", "--gaps", transcriptOf(OUTAGE)])).toEqual({
    code: 0,
    stderr: ENDS_OPEN,
    stdout: `2026-03-01 12:10:00  2026-03-01 12:15:00        5 min  the server closed the connection: Restarting
2026-03-01 12:20:00  2026-03-01 12:23:00        3 min  out of #OPS, kicked by op: out
Total: 5 min with no connection, in 1 gap; 3 min out of #OPS
`,
  });
});

test("--since and --until cut a gap that reaches into their range", async () => {
  const range = ["--since", "2026-03-01T12:12:00+01:00", "--until", "2026-03-01T12:14:00+01:00"];
  expect(await gapsIn(OUTAGE, ...range)).toEqual(["12-14 the server closed the connection: Restarting"]);
});

test.each([
  [
    "a first attempt that fails",
    [
      [0, "start", "! refused"],
      [2, "start", "up"],
    ],
    ["0-2 refused"],
  ],
  [
    "a file with no start",
    [
      [0, "< hi"],
      [1, "! reset"],
      [4, "start", "up"],
    ],
    ["1-4 reset"],
  ],
  [
    "a log that ends in an outage",
    [
      [0, "start", "up"],
      [1, "closed"],
      [4, "start", "! no"],
    ],
    ["1-4 disconnected open"],
  ],
  [
    "a conversation that has ended",
    [
      [0, "start", "up"],
      [1, "closed"],
    ],
    [],
  ],
  [
    "a listener",
    [
      [0, "listen"],
      [1, "client refused", "client left"],
      [5, "listen"],
    ],
    ["1-5 confab was not listening"],
  ],
  [
    "a channel that refuses us",
    [
      [0, ...LOGIN, "< :s 001 joe :Hi", "> JOIN #a", "< :s 473 joe #a :Invite only"],
      [9, "< PING :s"],
    ],
    ["0-9 #a JOIN was refused: Invite only open"],
  ],
  [
    "a channel that we left",
    [
      [0, ...LOGIN, ...WELCOME],
      [1, "> PART #ops", "< :joe!j@h PART #ops"],
      [9, "< PING :s"],
    ],
    [],
  ],
])("%s", async (_, steps, gaps) => {
  expect(await gapsIn(steps)).toEqual(gaps);
});

test("after kill -9, the gap runs from the last event to the next connection", async () => {
  const [{ target }, log] = [await serve(({ socket }) => socket.write("hello\n")), tempPath()];
  for (const runs of [1, 2]) {
    const confab = binary.start(["-T", log, ...target]);
    await until(() => readText(log).split("hello").length > runs);
    confab.child.kill("SIGKILL");
    await confab.exited;
  }
  const recorded = eventsIn(readText(log));
  expect(eventsIn((await binary.run(["view", "--gaps", "--json", log])).stdout)).toMatchObject([
    { start: recorded[2].timestamp, end: recorded[4].timestamp, cause: expect.stringContaining("kill -9") },
  ]);
});

test("a log that ends with no disconnect says when, unless --until is earlier", async () => {
  const killed = [
    [0, "start", "up"],
    [23, "< hi"],
  ];
  expect(await warningsOf(killed)).toBe(ENDS_OPEN);
  expect(await warningsOf([[23, "listen"]], "--json")).toBe(ENDS_OPEN);
  expect(await warningsOf(killed, "--until", "2026-03-01T12:20:00+01:00")).toBe("");
});

test("an IRC log that begins in mid-connection warns, if that connection is in the range", async () => {
  const until = ["--until", "2026-03-01T12:20:00+01:00"];
  const later = [
    [5, "closed"],
    [6, ...LOGIN, ...WELCOME],
    [23, "< PING :s"],
  ];
  const middleDay = [[1, "< PING :s"], ...later];
  expect(await warningsOf(middleDay, ...until)).toBe(
    "confab: warning: the log begins in mid-connection at 2026-03-01 12:01:00, so time out of a channel may be missing; " +
      "give the earlier files too, as the dated pattern of -T does, and choose the day with --since\n",
  );
  expect(await warningsOf(middleDay, "--since", "2026-03-01T12:06:00+01:00", ...until)).toBe("");
  expect(await warningsOf([[0, ...LOGIN], ...middleDay], ...until)).toBe("");
  expect(
    await warningsOf(
      [
        [1, "< disk full"],
        [23, "< disk full"],
      ],
      ...until,
    ),
  ).toBe("");
});

test("--channel keeps the outages and that channel's gaps, and warns of a channel that the log never saw", async () => {
  const outage = "10-15 the server closed the connection: Restarting";
  expect(await gapsIn(OUTAGE, "--channel", "ops")).toEqual([outage, "20-23 #OPS kicked by op: out"]);
  expect(await gapsIn(OUTAGE, "--channel", "#dev")).toEqual([outage]);
  expect(
    await binary.run(["view", "--gaps", "--channel", "#ops", "--channel", "#dev", transcriptOf(OUTAGE)]),
  ).toMatchObject({
    code: 0,
    stderr: `confab: warning: the log has nothing from #dev, so all of it may have been missed\n${ENDS_OPEN}`,
  });
});
