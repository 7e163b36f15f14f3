// AssemblyScript, which `npm run kernel` compiles into binary.ts. It lays out lines as layOutPlainly does, sixteen
// bytes at a time. Every load and store may run up to 32 bytes past its end, and the regions leave room for that.

/** Four texts of up to 1,020 bytes, each after its length: opening, closing, and what surrounds stand-ins. */
export const TEXTS: usize = 0;
export const TEXT_BYTES: usize = 1024;
export const INPUT: usize = 4096;
export const INPUT_BYTES: usize = 1 << 16;
export const OUTPUT: usize = 1 << 17;
/** A call returns once its output has passed this. */
const FULL: usize = OUTPUT + (1 << 17);
/** A byte for each code point: 0 until it has been asked about, then 1 if it is printable and 2 if not. */
const PRINTABLE: usize = 6 << 16;
const PAGES = 6 + 17;

const OPENING = TEXTS;
const CLOSING = TEXTS + TEXT_BYTES;
const BEFORE = TEXTS + 2 * TEXT_BYTES;
const AFTER = TEXTS + 3 * TEXT_BYTES;

const TAB: u32 = 9;
const LF: u32 = 10;
const CR: u32 = 13;
const ESC: u32 = 27;
const QUOTE: u32 = 0x22;
const BACKSLASH: u32 = 0x5c;
const INNER_LF: u32 = 0xfe;
const CUT: u32 = 0xff;

declare function isPrintable(code: u32): bool;

memory.grow(PAGES - memory.size());

/** Where the output of the last call ends. */
export let outputEnd: usize = 0;
/** The last stand-in is followed by another, which joins its run. */
let joined = false;
/** An ESC has passed in this line. */
let coloured = false;

export function count(length: usize, byte: u8): i32 {
  let total = 0;
  v128.store(INPUT + length, i8x16.splat(~byte));
  for (let at = INPUT; at < INPUT + length; at += 16) total += popcnt(i8x16.bitmask(equal(v128.load(at), byte)));
  return total;
}

/** The formats return how much input they took. They stop at its end, or at the first line's end past the budget. */
export function json(length: usize, startsLine: bool, budget: usize): usize {
  const end = INPUT + length;
  let at = INPUT;
  let out = startsLine ? put(OUTPUT, OPENING) : OUTPUT;
  while (at < end && out < FULL) {
    const block = v128.load(at);
    const rare = v128.or(v128.or(controls(block), equal(block, 0xc2)), between(block, <u8>INNER_LF, <u8>CUT));
    const plain = min(<usize>ctz(i8x16.bitmask(rare) | 0x10000), end - at);
    v128.store(out, block);
    let quoted =
      i8x16.bitmask(v128.or(equal(block, <u8>QUOTE), equal(block, <u8>BACKSLASH))) & ((1 << (<i32>plain)) - 1);
    // Each of these moves the rest of the block along by one.
    for (; quoted; quoted &= quoted - 1, out++) {
      const index = <usize>ctz(quoted);
      store<u8>(out + index, BACKSLASH);
      v128.store(out + index, v128.load(at + index), 1);
    }
    // Apart from the short step, so that the next load need not wait for this block.
    if (plain === 16) {
      at += 16;
      out += 16;
      continue;
    }
    at += plain;
    out += plain;
    if (at === end) break;
    const byte = <u32>load<u8>(at++);
    if (byte === 0xc2 && <u32>load<u8>(at) >= 0xa0) store<u8>(out++, byte);
    else if (byte !== CUT) out = escaped(out, byte === 0xc2 ? <u32>load<u8>(at++) : byte === INNER_LF ? LF : byte);
    if (!endsLine(byte)) continue;
    out = put(out, CLOSING);
    if (at === end || out - OUTPUT >= budget || out + TEXT_BYTES >= FULL) break;
    out = put(out, OPENING);
  }
  outputEnd = out;
  return at - INPUT;
}

export function screen(length: usize, startsLine: bool, budget: usize): usize {
  return show(length, startsLine, budget, 0x110000);
}

export function colours(length: usize, startsLine: bool, budget: usize): usize {
  return show(length, startsLine, budget, ESC);
}

function show(length: usize, startsLine: bool, budget: usize, passes: u32): usize {
  const end = INPUT + length;
  let at = INPUT;
  let out = startsLine ? put(OUTPUT, OPENING) : OUTPUT;
  while (at < end && out < FULL) {
    const block = v128.load(at);
    const doubtful = i8x16.bitmask(v128.or(controls(block), doubtfulLeads(block)));
    v128.store(out, block);
    if (doubtful === 0 && at + 16 <= end) {
      at += 16;
      out += 16;
      continue;
    }
    const plain = min(<usize>ctz(doubtful), end - at);
    at += plain;
    out += plain;
    if (at === end) break;
    if (endsText(at)) {
      at += <u32>load<u8>(at) === CR ? 2 : 1;
      if (coloured) {
        // ESC [ 0 m
        store<u32>(out, 0x6d305b1b);
        out += 4;
        coloured = false;
      }
      out = put(out, CLOSING);
      if (at >= end || out - OUTPUT >= budget || out + TEXT_BYTES >= FULL) break;
      out = put(out, OPENING);
      continue;
    }
    const size = sizeAt(at);
    const code = codeAt(at);
    if (code === passes) coloured = true;
    if (code === passes || shows(code)) {
      store<u32>(out, load<u32>(at));
      out += size;
    } else {
      out = standIn(joined ? out : put(out, BEFORE), code);
      joined = !endsText(at + size) && codeAt(at + size) !== passes && !shows(codeAt(at + size));
      if (!joined) out = put(out, AFTER);
    }
    at += size;
  }
  outputEnd = out;
  return at - INPUT;
}

function equal(block: v128, byte: u8): v128 {
  return i8x16.eq(block, i8x16.splat(byte));
}

function between(block: v128, low: u8, high: u8): v128 {
  return equal(i8x16.sub_sat_u(i8x16.sub(block, i8x16.splat(low)), i8x16.splat(high - low)), 0);
}

function controls(block: v128): v128 {
  return v128.or(between(block, 0, 0x1f), equal(block, 0x7f));
}

/** The first bytes of characters, but for those that begin only printable ones: Latin, Cyrillic and CJK ideographs. */
function doubtfulLeads(block: v128): v128 {
  const sure = v128.or(v128.or(between(block, 0xc3, 0xcc), between(block, 0xd0, 0xd3)), between(block, 0xe4, 0xe9));
  return v128.andnot(between(block, 0xc2, 0xff), sure);
}

function endsLine(byte: u32): bool {
  return byte === LF || byte === CUT;
}

function endsText(at: usize): bool {
  return endsLine(load<u8>(<u32>load<u8>(at) === CR ? at + 1 : at));
}

function sizeAt(at: usize): usize {
  const lead = <u32>load<u8>(at);
  return lead < 0x80 || lead === INNER_LF ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
}

function codeAt(at: usize): u32 {
  const size = sizeAt(at);
  let code = <u32>load<u8>(at);
  if (size === 1) return code === INNER_LF ? LF : code;
  code &= 0x7f >> <u32>size;
  for (let index: usize = 1; index < size; index++) code = (code << 6) | (load<u8>(at + index) & 0x3f);
  return code;
}

function shows(code: u32): bool {
  if (load<u8>(PRINTABLE + code) === 0) store<u8>(PRINTABLE + code, isPrintable(code) ? 1 : 2);
  return load<u8>(PRINTABLE + code) === 1;
}

/** This and the functions below return where their output ends. */
function put(out: usize, text: usize): usize {
  const length = load<usize>(text);
  for (let index: usize = 0; index < length; index += 16) v128.store(out + index, v128.load(text + index, 4));
  return out + length;
}

/** Such as ^[ or <U+202E>. */
function standIn(out: usize, code: u32): usize {
  if (code < 0x80) {
    store<u16>(out, 0x5e | ((code ^ 0x40) << 8));
    return out + 2;
  }
  store<u32>(out, 0x2b553c);
  const end = hex(out + 3, code, code > 0xfffff ? 6 : code > 0xffff ? 5 : 4, 0x41);
  store<u8>(end, 0x3e);
  return end + 1;
}

/** Such as \n or \u001b. */
function escaped(out: usize, code: u32): usize {
  const letter =
    code === LF ? 0x6e : code === CR ? 0x72 : code === TAB ? 0x74 : code === 8 ? 0x62 : code === 12 ? 0x66 : 0;
  store<u16>(out, BACKSLASH | ((letter || 0x75) << 8));
  return letter ? out + 2 : hex(out + 2, code, 4, 0x61);
}

function hex(out: usize, code: u32, digits: u32, letterA: u32): usize {
  for (let index: u32 = 0; index < digits; index++) {
    const digit = (code >> (4 * (digits - 1 - index))) & 15;
    store<u8>(out + index, digit < 10 ? 0x30 + digit : letterA + digit - 10);
  }
  return out + digits;
}
