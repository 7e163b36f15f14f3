// WebSocket peers that can break the rules. They share no code with the program.
import { createHash } from "node:crypto";
import fc from "fast-check";
import { until } from "./basics.ts";
import { connect, serve } from "./servers.ts";

export const [MORE, TEXT, BINARY, CLOSE, PING, PONG] = [0, 1, 2, 8, 9, 10];
const MASK = [0x12, 0x9a, 0, 0xff];

export function frame(opcode, data = "", { fin = true, masked = false, reserved = 0, claims } = {}) {
  const payload = Buffer.from(data);
  const length = claims ?? payload.length;
  const extended = length < 126 ? "" : length.toString(16).padStart(length < 65536 ? 4 : 16, "0");
  return Buffer.concat([
    Buffer.of((fin ? 128 : 0) | (reserved << 4) | opcode),
    Buffer.of((masked ? 128 : 0) | (length < 126 ? length : length < 65536 ? 126 : 127)),
    Buffer.from(extended, "hex"),
    ...(masked ? [Buffer.from(MASK), payload.map((byte, at) => byte ^ MASK[at % 4])] : [payload]),
  ]);
}

export const farewell = (code, reason = "") => Buffer.concat([Buffer.of(code >> 8, code), Buffer.from(reason)]);

/** The whole frames in these bytes. */
export function framesIn(bytes) {
  const frames = [];
  for (let at = 0; at + 2 <= bytes.length; ) {
    const [short, masked] = [bytes[at + 1] & 127, bytes[at + 1] > 127];
    const start = at + (short < 126 ? 2 : short === 126 ? 4 : 10) + (masked ? 4 : 0);
    if (start > bytes.length) break;
    const length = short < 126 ? short : short === 126 ? bytes.readUInt16BE(at + 2) : bytes.readUInt32BE(at + 6);
    if (start + length > bytes.length) break;
    const payload = bytes.subarray(start, start + length);
    const data = masked ? payload.map((byte, index) => byte ^ bytes[start - 4 + (index % 4)]) : payload;
    frames.push({ opcode: bytes[at] & 15, fin: bytes[at] > 127, masked, data });
    at = start + length;
  }
  return frames;
}

/** Adds the head and the frames that a wire has received. */
async function framed(wire) {
  await wire.hears("\r\n\r\n");
  const start = wire.bytes.indexOf("\r\n\r\n") + 4;
  const frames = () => framesIn(wire.bytes.subarray(start));
  const gets = async (opcode) => (await until(() => frames().find((each) => each.opcode === opcode))).data;
  return Object.assign(wire, { head: wire.bytes.toString("latin1", 0, start), frames, gets });
}

export function acceptance(request) {
  const key = /Sec-WebSocket-Key: (\S+)/i.exec(request)[1];
  const accept = createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest("base64");
  return `HTTP/1.1 101 OK\r\nUpgrade: WebSocket\r\nConnection: upgrade\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`;
}

/** Accepts each upgrade, with `first` in the same packet. `edit` can spoil the answer. */
export async function serveFrames(first = [], { edit = (answer) => answer, afterwards, ...options } = {}) {
  const upgraded = [];
  const server = await serve(async (wire) => {
    const index = server.wires.length - 1;
    const answer = acceptance((await framed(wire)).head);
    wire.send(Buffer.concat([Buffer.from(edit(answer)), ...(typeof first === "function" ? first(index) : first)]));
    upgraded.push(wire);
    afterwards?.(wire);
  }, options);
  const next = () => until(() => upgraded.shift());
  return { next, port: server.port, url: `${options.secure ? "wss" : "ws"}://127.0.0.1:${server.port}/` };
}

export function upgradeRequest({ path = "/", headers = [] } = {}) {
  const own = ["Upgrade: websocket", "Connection: keep-alive, Upgrade", "Sec-WebSocket-Version: 13"];
  const key = "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==";
  return [`GET ${path} HTTP/1.1`, "Host: x", ...own, key, ...headers, "", ""].join("\r\n");
}

export async function knock(port, options) {
  const wire = await connect(port);
  wire.send(upgradeRequest(options));
  return framed(wire);
}

const sized = fc.constantFrom(125, 126, 127, 65535, 65536).map((length) => "x".repeat(length));
const text = fc.oneof(
  { weight: 12, arbitrary: fc.array(fc.constantFrom("a", " ", "é", "日", "😀", "\0")).map((all) => all.join("")) },
  { weight: 1, arbitrary: sized },
);
const control = fc.tuple(fc.constantFrom(PING, PONG), fc.uint8Array({ maxLength: 125, size: "medium" }));

/** A message in up to three fragments, cut anywhere, with control frames between them. */
const message = fc
  .tuple(fc.constantFrom(TEXT, TEXT, BINARY), text, fc.array(fc.nat(12), { maxLength: 2 }), fc.option(control))
  .map(([opcode, data, cuts, between]) => {
    const places = [0, ...cuts.toSorted((a, b) => a - b)];
    return places.flatMap((at, index) => {
      const fin = index === cuts.length;
      const piece = [index ? MORE : opcode, Buffer.from(data).subarray(at, places[index + 1]), { fin }];
      return fin || !between ? [piece] : [piece, between];
    });
  });

const ENDS = [
  ...[0, 999, 1000, 1001, 1002, 1003, 1004, 1005, 1006, 1007, 1011, 1014, 1015, 2999, 3000, 4999, 5000].map((code) => [
    [CLOSE, farewell(code, "é")],
  ]),
  ...[3, 7, 11, 15].map((opcode) => [[opcode, "x"]]),
  ...[1, 2, 4].map((reserved) => [[TEXT, "x", { reserved }]]),
  ...["ff", "c080", "eda080", "f4908080", "e697"].map((hex) => [[TEXT, Buffer.from(hex, "hex")]]),
  [[CLOSE]],
  [[CLOSE, "x"]],
  [[CLOSE, farewell(1000, [0xff])]],
  [[CLOSE, farewell(1000, "x".repeat(124))]],
  [[PING, "x".repeat(126)]],
  [[PING, "x", { fin: false }]],
  [[MORE, "x"]],
  [[TEXT, "x", { wronglyMasked: true }]],
  [[BINARY, "", { claims: 2 ** 40 }]],
  [
    [TEXT, "x", { fin: false }],
    [TEXT, "y"],
  ],
  [
    [TEXT, "x", { fin: false }],
    [CLOSE, farewell(1000)],
  ],
];

/** Valid messages, one thing that ends the connection, and a message that must then be ignored. */
export const sequences = fc
  .tuple(fc.array(message, { maxLength: 5 }), fc.constantFrom(...ENDS))
  .map(([messages, end]) => [...messages.flat(), ...end, [TEXT, "too late"]]);

export const written = (sequence, fromClient) =>
  sequence.map(([opcode, data, options]) =>
    frame(opcode, data, { ...options, masked: fromClient !== Boolean(options?.wronglyMasked) }),
  );
