// The kernel: counts and formats lines sixteen bytes at a time, with SIMD instructions. It writes exactly what
// `layOutPlainly` in ../layout.ts does. This file is AssemblyScript, not TypeScript. After any change to it, run
// `npm run kernel`, which compiles it into binary.ts.
//
// The input is a run of lines: valid UTF-8, apart from the two marker bytes CUT and INNER_LF (see ../run.ts). The
// caller copies it into the input region, calls a function, and reads the result from the output region.
//
// Most bytes need no escaping. So each step copies a whole block of sixteen bytes to the output, and only then checks
// how much of the block was plain. The next write covers the rest. A load or a store may therefore run up to 32 bytes
// past the end of its data, and the regions leave room for that.

// The regions of memory, in the order of their addresses.

/** Four slots for the texts of a layout. Each holds a 32-bit length, and then up to 1,020 bytes. */
export const TEXTS: usize = 0;
export const TEXT_BYTES: usize = 1024;
/** Where the caller puts the input, and how much of it one call takes at most. */
export const INPUT: usize = 4096;
export const INPUT_BYTES: usize = 1 << 16;
/** Where the output of each call begins. */
export const OUTPUT: usize = 1 << 17;
/** Escaping can multiply the size of the input, so a call returns early once its output has passed this address. */
const FULL: usize = OUTPUT + (1 << 17);
/** A byte for each code point, which keeps the answer of `isPrintable`. */
const PRINTABLE_TABLE: usize = 6 << 16;
/** A WebAssembly page is 64 KiB. Six pages come before the table, which takes one for each of Unicode's 17 planes. */
const PAGES = 6 + 17;

// The slots of the texts: what goes before and after each line, and before and after each sequence of stand-ins.
const OPENING = TEXTS;
const CLOSING = TEXTS + TEXT_BYTES;
const BEFORE = TEXTS + 2 * TEXT_BYTES;
const AFTER = TEXTS + 3 * TEXT_BYTES;

// The values in the table.
const NOT_ASKED_YET = 0;
const PRINTABLE = 1;
const UNPRINTABLE = 2;

const BACKSPACE: u32 = 8;
const TAB: u32 = 9;
const LF: u32 = 10;
const FORM_FEED: u32 = 12;
const CR: u32 = 13;
const ESC: u32 = 27;
const QUOTE: u32 = 0x22;
const BACKSLASH: u32 = 0x5c;
/**
 * In UTF-8, this byte begins U+0080 to U+00BF, and the next byte equals the code point. Below U+00A0 are the C1
 * controls.
 */
const C1_LEAD: u32 = 0xc2;
/** Stands for an LF in the middle of a line. */
const INNER_LF: u32 = 0xfe;
/** Ends a line that has no LF. */
const CUT: u32 = 0xff;
/** One past the last code point, so that no character equals it. */
const NO_CHARACTER: u32 = 0x110000;

// Short texts that are written with one store. WebAssembly is little-endian, so the first character is the lowest byte.
/** ESC [ 0 m */
const RESET_COLOURS: u32 = 0x6d305b1b;
/** <U+ */
const CODE_POINT_OPENING: u32 = 0x2b553c;

/** Provided by kernel.ts, so that the kernel needs no Unicode tables of its own. */
declare function isPrintable(code: u32): bool;

memory.grow(PAGES - memory.size());

/** Where the output of the last call ends. */
export let outputEnd: usize = 0;

// A call may end in the middle of a line, so these two carry over to the next call.
/** Whether BEFORE has been written for a sequence of stand-ins, and AFTER has not. */
let amongStandIns = false;
/** Whether an ESC has passed in this line, so that the line must end by resetting the colours. */
let coloured = false;

/** How many times `byte` occurs in the first `length` bytes of the input. */
export function count(length: usize, byte: u8): i32 {
  let total = 0;
  // The last block may reach past the input, so what follows the input is filled with some other byte.
  v128.store(INPUT + length, i8x16.splat(~byte));
  for (let at = INPUT; at < INPUT + length; at += 16) {
    total += popcnt(i8x16.bitmask(equal(v128.load(at), byte)));
  }
  return total;
}

// The three formats are `json`, `screen` and `colours`. Each takes the length of the input, whether the input begins at
// the start of a line, and a budget of output bytes. Each stops at the end of the input, at the first end of a line
// past the budget, or when the output region is full. It returns how many bytes of input it took.

/** Writes each line, with its ending, as the inside of a JSON string. DEL and the C1 controls are escaped too. */
export function json(length: usize, startsLine: bool, budget: usize): usize {
  const end = INPUT + length;
  let at = INPUT;
  let out = startsLine ? putText(OUTPUT, OPENING) : OUTPUT;

  while (at < end && out < FULL) {
    // Copy the block, and measure it up to the first byte that needs more than a backslash. Bit 16 caps that at 16.
    const block = v128.load(at);
    const special = v128.or(v128.or(controls(block), equal(block, <u8>C1_LEAD)), between(block, <u8>INNER_LF, <u8>CUT));
    const plain = min(<usize>ctz(i8x16.bitmask(special) | 0x10000), end - at);
    v128.store(out, block);

    // Put a backslash before each quote and backslash in the plain part, and copy the rest again, one byte further on.
    const quotable = v128.or(equal(block, <u8>QUOTE), equal(block, <u8>BACKSLASH));
    let toQuote = i8x16.bitmask(quotable) & ((1 << (<i32>plain)) - 1);
    while (toQuote) {
      const index = <usize>ctz(toQuote);
      store<u8>(out + index, BACKSLASH);
      v128.store(out + index, v128.load(at + index), 1);
      toQuote &= toQuote - 1;
      out++;
    }

    // Adding `plain` would do the same. But with a constant, the processor can load the next block without waiting.
    if (plain === 16) {
      at += 16;
      out += 16;
      continue;
    }
    at += plain;
    out += plain;
    if (at === end) break;

    const byte = <u32>load<u8>(at++);
    if (byte === C1_LEAD && <u32>load<u8>(at) >= 0xa0) {
      // This is an ordinary character, whose second byte the next block will copy.
      store<u8>(out++, byte);
    } else if (byte !== CUT) {
      let code = byte;
      if (byte === C1_LEAD) code = <u32>load<u8>(at++);
      else if (byte === INNER_LF) code = LF;
      out = putJsonEscape(out, code);
    }
    if (!endsLine(byte)) continue;

    out = putText(out, CLOSING);
    if (at === end || out - OUTPUT >= budget || out + TEXT_BYTES >= FULL) break;
    out = putText(out, OPENING);
  }

  outputEnd = out;
  return at - INPUT;
}

/** Writes each line without its ending, and with a stand-in such as ^[ for each unprintable character. */
export function screen(length: usize, startsLine: bool, budget: usize): usize {
  return show(length, startsLine, budget, NO_CHARACTER);
}

/** Like `screen`, but lets ESC through, so that the line's colours take effect. */
export function colours(length: usize, startsLine: bool, budget: usize): usize {
  return show(length, startsLine, budget, ESC);
}

/** `allowed` is the one unprintable character that is written as it is. */
function show(length: usize, startsLine: bool, budget: usize, allowed: u32): usize {
  const end = INPUT + length;
  let at = INPUT;
  let out = startsLine ? putText(OUTPUT, OPENING) : OUTPUT;

  while (at < end && out < FULL) {
    // Copy the block, and move on to the first character in it that might be unprintable.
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

    if (isLineEnding(at)) {
      at += <u32>load<u8>(at) === CR ? 2 : 1;
      if (coloured) {
        store<u32>(out, RESET_COLOURS);
        out += 4;
        coloured = false;
      }
      out = putText(out, CLOSING);
      if (at >= end || out - OUTPUT >= budget || out + TEXT_BYTES >= FULL) break;
      out = putText(out, OPENING);
      continue;
    }

    const size = sizeAt(at);
    const code = codeAt(at);
    if (code === allowed) coloured = true;
    if (code === allowed || printable(code)) {
      store<u32>(out, load<u32>(at));
      out += size;
    } else {
      out = putStandIn(amongStandIns ? out : putText(out, BEFORE), code);
      // The sequence of stand-ins stays open if the next character needs a stand-in too.
      amongStandIns = !isLineEnding(at + size) && codeAt(at + size) !== allowed && !printable(codeAt(at + size));
      if (!amongStandIns) out = putText(out, AFTER);
    }
    at += size;
  }

  outputEnd = out;
  return at - INPUT;
}

// The next four functions test all sixteen bytes of a block. A byte of the result is 0xff where the test holds.

function equal(block: v128, byte: u8): v128 {
  return i8x16.eq(block, i8x16.splat(byte));
}

/** Subtracting `low` wraps smaller bytes round to large ones. The second subtraction stops at 0 for those in range. */
function between(block: v128, low: u8, high: u8): v128 {
  return equal(i8x16.sub_sat_u(i8x16.sub(block, i8x16.splat(low)), i8x16.splat(high - low)), 0);
}

/** The ASCII control characters, with DEL. */
function controls(block: v128): v128 {
  return v128.or(between(block, 0, 0x1f), equal(block, 0x7f));
}

/**
 * The marker bytes, and the first bytes of the characters beyond ASCII that might be unprintable. Three ranges of first
 * bytes begin only printable characters, and are left out: those of Latin letters, Cyrillic and CJK ideographs.
 */
function doubtfulLeads(block: v128): v128 {
  const sure = v128.or(v128.or(between(block, 0xc3, 0xcc), between(block, 0xd0, 0xd3)), between(block, 0xe4, 0xe9));
  return v128.andnot(between(block, 0xc2, 0xff), sure);
}

function endsLine(byte: u32): bool {
  return byte === LF || byte === CUT;
}

/** Whether a line's ending begins at this address: LF or CUT, with or without a CR before it. */
function isLineEnding(at: usize): bool {
  return endsLine(load<u8>(<u32>load<u8>(at) === CR ? at + 1 : at));
}

/** The length in bytes of the character at this address. */
function sizeAt(at: usize): usize {
  const lead = <u32>load<u8>(at);
  if (lead < 0x80 || lead === INNER_LF) return 1;
  if (lead < 0xe0) return 2;
  return lead < 0xf0 ? 3 : 4;
}

/** The code point of the character at this address. */
function codeAt(at: usize): u32 {
  const size = sizeAt(at);
  let code = <u32>load<u8>(at);
  if (size === 1) return code === INNER_LF ? LF : code;

  // The first byte gives the bits below its length prefix, and each further byte gives six more.
  code &= 0x7f >> <u32>size;
  for (let index: usize = 1; index < size; index++) code = (code << 6) | (load<u8>(at + index) & 0x3f);
  return code;
}

/** `isPrintable` is a call out to JavaScript, so it is asked only once about each code point. */
function printable(code: u32): bool {
  if (load<u8>(PRINTABLE_TABLE + code) === NOT_ASKED_YET) {
    store<u8>(PRINTABLE_TABLE + code, isPrintable(code) ? PRINTABLE : UNPRINTABLE);
  }
  return load<u8>(PRINTABLE_TABLE + code) === PRINTABLE;
}

// The functions below write at the address `out`, and return the address at which their output ends.

/** Copies the text in one of the four slots. */
function putText(out: usize, slot: usize): usize {
  const length = load<usize>(slot);
  for (let index: usize = 0; index < length; index += 16) v128.store(out + index, v128.load(slot + index, 4));
  return out + length;
}

/** Writes caret notation for an ASCII control, such as ^[, and otherwise the code point, such as <U+202E>. */
function putStandIn(out: usize, code: u32): usize {
  if (code < 0x80) {
    store<u16>(out, 0x5e /* ^ */ | ((code ^ 0x40) << 8));
    return out + 2;
  }

  store<u32>(out, CODE_POINT_OPENING);
  const end = putHex(out + 3, code, hexDigitsOf(code), 0x41 /* A */);
  store<u8>(end, 0x3e /* > */);
  return end + 1;
}

/** A code point is written with at least four digits. */
function hexDigitsOf(code: u32): u32 {
  if (code > 0xfffff) return 6;
  return code > 0xffff ? 5 : 4;
}

/** Writes an escape such as \n or \u001b. */
function putJsonEscape(out: usize, code: u32): usize {
  const letter = escapeLetterOf(code);
  store<u16>(out, BACKSLASH | ((letter || 0x75) /* u */ << 8));
  return letter ? out + 2 : putHex(out + 2, code, 4, 0x61 /* a */);
}

/** The letter of JSON's short escape for this character (RFC 8259, section 7), or 0 if it has none. */
function escapeLetterOf(code: u32): u32 {
  if (code === LF) return 0x6e; // n
  if (code === CR) return 0x72; // r
  if (code === TAB) return 0x74; // t
  if (code === BACKSPACE) return 0x62; // b
  if (code === FORM_FEED) return 0x66; // f
  return 0;
}

/** `letterA` is the character for ten, "A" or "a", and so chooses the case of the digits. */
function putHex(out: usize, code: u32, digits: u32, letterA: u32): usize {
  for (let index: u32 = 0; index < digits; index++) {
    const digit = (code >> (4 * (digits - 1 - index))) & 15;
    store<u8>(out + index, digit < 10 ? 0x30 /* 0 */ + digit : letterA + digit - 10);
  }
  return out + digits;
}
