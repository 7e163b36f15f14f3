// An engine for regular expressions that finds the same matches as JavaScript's own, but cannot run for long. It runs
// the instructions of program.ts by backtracking, with two additions. It never tries the same choice at the same place
// twice, which makes most patterns linear in the length of the line. And it counts its steps, which bounds the rest.
//
// RE2 would not do in its place: it has no lookarounds or backreferences, and it differs on \s and on captures.

import {
  ASSERT,
  CHARACTER,
  CLEAR,
  type Instruction,
  JUMP,
  LOOK,
  MATCH,
  PROGRESS,
  Program,
  SAVE,
  SPLIT,
} from "./program.ts";
import type { Tree } from "./tree.ts";

/**
 * The budget of steps, each of which takes some nanoseconds. Every line brings credit, and unused credit is saved. So
 * an occasional hard line is finished, while a stream of hard lines cannot hold up the connection. The figures are
 * choices: larger ones give up fewer matches, and let one line delay the others for longer.
 */
const STEPS = {
  /** The credit that any line brings. */
  perLine: 20_000,
  /** The further credit for each character of the line. */
  perCharacter: 16,
  /** The most credit that is carried from one line to the next. */
  maxSaved: 2_000_000,
  /** The most that one line may use. */
  maxPerLine: 25_000_000,
};
// The stack, and the table of tried places, may each take 32 MiB for one match. A match that needs more is given up.
const MAX_STACK_ENTRIES = 1 << 23;
const MAX_TABLE_BITS = 1 << 28;

/** Stands where an index into the line is expected, and says that there is no match. */
const FAILED = -1;
/** The value of a register whose capture has taken no part in the match. */
const UNSET = -1;

// The values in an instruction's `verdicts`.
const NOT_ASKED_YET = 0;
const ACCEPTED = 1;
const REJECTED = 2;

/** Matches one pattern against one line after another. Inside it, a RangeError means that some limit was reached. */
export class BoundedMatcher {
  /** Compiled at the first match, since most patterns never meet a line that is long enough to need this engine. */
  private program: Program | undefined;
  /** The steps that may still be taken. */
  private credit = STEPS.maxSaved;
  private line = "";
  /** Indexes into the line: where each capture starts and ends, and where the present round of a loop began. */
  private registers = new Int32Array(0);
  /**
   * What to do on failure, as pairs of numbers. A pair is either a way that has yet to be tried (the index of an
   * instruction, and a place in the line) or a change to undo (`~register`, which is negative, and the old value).
   */
  private stack = new Int32Array(256);
  private stackLength = 0;
  /** A bit for each SPLIT at each place in the line, which is set once that split has been tried there. */
  private tried = new Uint8Array(0);

  constructor(
    private readonly tree: Tree,
    private readonly flags: string,
    /** Lifts the limit on steps. The limits on memory and on the size of the program remain. */
    private readonly unbounded = false,
  ) {}

  /**
   * Finds the first match at or after index `from`. Returns the start and end of the match and of each capture,
   * undefined if there is no match, or "exhausted" if a limit was reached. A `from` above 0 is taken to continue the
   * search of the same line, and brings no new credit.
   */
  exec(line: string, from: number): number[] | undefined | "exhausted" {
    try {
      this.program ??= new Program(this.tree, this.flags);
      this.prepare(this.program, line, from);
      return this.search(this.program, line, from);
    } catch (error) {
      if (error instanceof RangeError) return "exhausted";
      throw error;
    }
  }

  /** Resets the state for a new search, and settles how many steps the search may take. */
  private prepare(program: Program, line: string, from: number): void {
    const tableBits = program.rowCount * (line.length + 1);
    if (tableBits > MAX_TABLE_BITS) throw new RangeError();

    const lastByte = tableBits >> 3;
    if (lastByte < this.tried.length) {
      const firstByte = (program.rowCount * from) >> 3;
      this.tried.fill(0, firstByte, lastByte + 1);
    } else {
      // The new table has twice the room that this line needs, so that a slightly longer line can use it too.
      this.tried = new Uint8Array((tableBits >> 2) + 1);
    }

    if (this.unbounded) {
      this.credit = Infinity;
    } else if (from === 0) {
      this.credit = this.creditFor(program, line);
    } else {
      // A line with many matches has the table cleared for each of them. That work costs a step for every 1,024 bits.
      this.credit -= tableBits >> 10;
    }

    if (this.registers.length === 0) this.registers = new Int32Array(program.registerCount);
    this.registers.fill(UNSET);
    this.line = line;
    this.stackLength = 0;
  }

  private creditFor(program: Program, line: string): number {
    // A linear program may need each of its instructions at each place in the line, and is given credit for that.
    const perCharacter = STEPS.perCharacter + (program.linear ? program.instructions.length : 0);
    const saved = Math.max(0, Math.min(this.credit, STEPS.maxSaved));
    return Math.min(saved + STEPS.perLine + perCharacter * line.length, STEPS.maxPerLine);
  }

  /** Runs the program from each place where a match could start, until it matches. */
  private search(program: Program, line: string, from: number): number[] | undefined {
    const [first] = program.instructions;
    const unicode = this.flags.includes("u");
    const isAnchored = first?.test?.source === "^" && !first.test.multiline;
    const lastStart = isAnchored ? 0 : line.length;

    for (let start = from; start <= lastStart; start++) {
      // Under the u flag, a match cannot start between the two halves of a surrogate pair.
      if (unicode && isPairAt(line, start - 1)) continue;
      if (first?.op === CHARACTER && lengthTaken(first, line, start) === 0) continue;

      const end = this.run(program, 0, start);
      if (end !== FAILED) return [start, end, ...this.registers.subarray(2, program.captureRegisters)];
    }
    return undefined;
  }

  /**
   * Runs the program from the instruction `firstPc` and the place `start`. Returns where the match ends, or FAILED.
   * In the loop, an instruction that succeeds goes on with `continue`, and one that fails falls through to
   * backtracking.
   */
  private run(program: Program, firstPc: number, start: number): number {
    const { line, registers, tried } = this;
    const { instructions, rowCount } = program;
    // The body of a lookaround runs in a call of its own, and must not backtrack into the entries of its caller.
    const stackBase = this.stackLength;
    // The program counter: the index of the instruction to run.
    let pc = firstPc;
    let at = start;

    while (true) {
      this.credit--;
      if (this.credit < 0) throw new RangeError();
      const instruction = instructions[pc] as Instruction;
      const { op, register } = instruction;
      pc = instruction.next;

      if (op === CHARACTER) {
        const taken = lengthTaken(instruction, line, at);
        at += taken * instruction.direction;
        if (taken > 0) continue;
      } else if (op === SPLIT) {
        // A round of a loop that has taken nothing so far is not allowed to end. It has fewer ways to succeed than a
        // round that reaches this place with some text, so its failure is not recorded.
        const usesTable = instruction.row >= 0 && (register < 0 || registers[register] !== at);
        const isFirstTry = !usesTable || markTried(tried, at * rowCount + instruction.row);
        if (isFirstTry) {
          const opening = instruction.alternativeOpening;
          if (!opening || lengthTaken(opening, line, at) > 0) this.push(instruction.alternative, at);
          continue;
        }
      } else if (op === JUMP) {
        continue;
      } else if (op === MATCH) {
        return at;
      } else if (op === SAVE) {
        this.setRegister(register, at);
        continue;
      } else if (op === CLEAR) {
        this.setRegister(register, UNSET);
        this.setRegister(register + 1, UNSET);
        continue;
      } else {
        at = this.runRareInstruction(program, instruction, at);
        if (at !== FAILED) continue;
      }

      // Backtrack: undo the changes to registers, back to the latest way that has yet to be tried.
      do {
        if (this.stackLength === stackBase) return FAILED;
        this.stackLength -= 2;
        pc = this.stack[this.stackLength] as number;
        at = this.stack[this.stackLength + 1] as number;
        if (pc < 0) registers[~pc] = at;
      } while (pc < 0);
    }
  }

  /** Runs a PROGRESS, LOOK, ASSERT or REFERENCE. Returns the place in the line at which to go on, or FAILED. */
  private runRareInstruction(program: Program, instruction: Instruction, at: number): number {
    const { op, register, test } = instruction;
    if (op === PROGRESS) return this.registers[register] === at ? FAILED : at;
    if (op === LOOK) return this.lookaroundHolds(program, instruction, at) ? at : FAILED;
    if (op === ASSERT && test) {
      test.lastIndex = at;
      return test.test(this.line) ? at : FAILED;
    }
    return this.takeBackreference(instruction, at);
  }

  private takeBackreference({ register, direction, ignoreCase }: Instruction, at: number): number {
    const captureStart = this.registers[register] ?? UNSET;
    const captureEnd = this.registers[register + 1] ?? UNSET;
    // In JavaScript, a reference to a capture that has taken no part matches the empty text.
    if (captureStart === UNSET || captureEnd === UNSET) return at;

    const end = at + direction * (captureEnd - captureStart);
    const wanted = this.line.slice(captureStart, captureEnd);
    const found = this.line.substring(at, end);
    // Comparing long texts is more work than one step, and more still if their case has to be changed first.
    const charactersPerStep = ignoreCase ? 2 : 16;
    this.credit -= 4 + wanted.length / charactersPerStep;

    const isSame = wanted === found || (ignoreCase && wanted.toUpperCase() === found.toUpperCase());
    return isSame && end >= 0 ? end : FAILED;
  }

  /** In JavaScript, a lookaround that has matched keeps its captures, but is never entered again to try another way. */
  private lookaroundHolds(program: Program, { body, negated }: Instruction, at: number): boolean {
    const stackBase = this.stackLength;
    const registersBefore = this.registers.slice();
    // Copying the registers is charged as a few steps.
    this.credit -= 8;
    if (this.run(program, body, at) === FAILED) return negated;

    // The body's untried ways are dropped. Its changes to registers must still be undone if the match fails later.
    this.stackLength = stackBase;
    for (const [register, oldValue] of registersBefore.entries()) {
      if (this.registers[register] !== oldValue) this.push(~register, oldValue);
    }
    return !negated;
  }

  /** Changes a register in a way that backtracking undoes. */
  private setRegister(register: number, value: number): void {
    this.push(~register, this.registers[register] as number);
    this.registers[register] = value;
  }

  private push(first: number, second: number): void {
    if (this.stackLength === this.stack.length) this.growStack();
    this.stack[this.stackLength] = first;
    this.stack[this.stackLength + 1] = second;
    this.stackLength += 2;
  }

  private growStack(): void {
    if (this.stack.length >= MAX_STACK_ENTRIES) throw new RangeError();
    const larger = new Int32Array(2 * this.stack.length);
    larger.set(this.stack);
    this.stack = larger;
  }
}

/** Sets a bit of the table. Returns false if the bit was set already. */
function markTried(table: Uint8Array, bit: number): boolean {
  const byte = table[bit >> 3] as number;
  const mask = 1 << (bit & 7);
  if ((byte & mask) !== 0) return false;

  table[bit >> 3] = byte | mask;
  return true;
}

/** How many UTF-16 code units a CHARACTER takes at this place: 1, 2 for a surrogate pair, or 0 if it does not match. */
function lengthTaken({ test, verdicts, direction }: Instruction, line: string, at: number): number {
  const index = direction > 0 ? at : at - 1;
  if (index < 0 || index >= line.length) return 0;

  const code = line.charCodeAt(index);
  const isSurrogate = (code & 0xf800) === 0xd800;
  if (isSurrogate && test?.unicode) {
    const pairStart = direction > 0 ? at : at - 2;
    if (isPairAt(line, pairStart)) return test.test(line.slice(pairStart, pairStart + 2)) ? 2 : 0;
  }

  if (verdicts?.[code] === NOT_ASKED_YET) verdicts[code] = test?.test(String.fromCharCode(code)) ? ACCEPTED : REJECTED;
  return verdicts?.[code] === ACCEPTED ? 1 : 0;
}

/** Whether a surrogate pair begins at this index. */
function isPairAt(line: string, at: number): boolean {
  return (line.codePointAt(at) ?? 0) > 0xffff;
}
