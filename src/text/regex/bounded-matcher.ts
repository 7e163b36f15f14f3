// A backtracking matcher with JavaScript's meaning. It remembers where it has failed, which makes most patterns linear,
// and counts its steps, which bounds the rest. RE2 has no lookarounds or backreferences, and differs on \s and captures.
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

/** A step takes some nanoseconds. Each line brings credit for steps, and what it leaves is kept up to the reserve. */
const STEPS = { perLine: 20_000, perCharacter: 16, reserve: 2_000_000, most: 25_000_000 };
const MAX_STACK_ENTRIES = 1 << 23;
const MAX_TABLE_BITS = 1 << 28;

export class BoundedMatcher {
  private program: Program | undefined;
  private credit = STEPS.reserve;
  private line = "";
  private registers = new Int32Array(0);
  /** Pairs: an instruction and a place to go back to, or the complement of a register and its old value. */
  private stack = new Int32Array(256);
  private top = 0;
  private failed = new Uint8Array(0);

  constructor(
    private readonly tree: Tree,
    private readonly flags: string,
    private readonly unbounded = false,
  ) {}

  /** A search that goes on in the same line, `from` past its start, gets no new credit. */
  exec(line: string, from: number): number[] | undefined | "exhausted" {
    try {
      this.program ??= new Program(this.tree, this.flags);
      return this.search(this.program, line, from);
    } catch (error) {
      if (error instanceof RangeError) return "exhausted";
      throw error;
    }
  }

  private search(program: Program, line: string, from: number): number[] | undefined {
    const bits = program.rows * (line.length + 1);
    if (bits > MAX_TABLE_BITS) throw new RangeError();
    if (this.failed.length <= bits >> 3) this.failed = new Uint8Array((bits >> 2) + 1);
    else this.failed.fill(0, (program.rows * from) >> 3, (bits >> 3) + 1);
    if (from === 0) {
      const perCharacter = program.linear ? program.instructions.length + STEPS.perCharacter : STEPS.perCharacter;
      const kept = Math.max(0, Math.min(this.credit, STEPS.reserve));
      this.credit = Math.min(kept + STEPS.perLine + perCharacter * line.length, STEPS.most);
    } else this.credit -= bits >> 10;
    if (this.unbounded) this.credit = Infinity;
    if (this.registers.length === 0) this.registers = new Int32Array(program.slots);
    this.registers.fill(-1);
    this.line = line;
    this.top = 0;
    const [first] = program.instructions;
    const unicode = this.flags.includes("u");
    const last = first?.test?.source === "^" && !first.test.multiline ? 0 : line.length;
    for (let start = from; start <= last; start++) {
      if (unicode && isPairAt(line, start - 1)) continue;
      if (first?.op === CHARACTER && lengthTaken(first, line, start) === 0) continue;
      const end = this.run(program, 0, start);
      if (end >= 0) return [start, end, ...this.registers.subarray(2, program.captureSlots)];
    }
    return undefined;
  }

  /** Returns where the match ends, or -1. */
  private run(program: Program, firstPc: number, start: number): number {
    const { line, registers, failed, top: base } = this;
    const { instructions, rows } = program;
    let pc = firstPc;
    let at = start;
    for (;;) {
      if (--this.credit < 0) throw new RangeError();
      const instruction = instructions[pc] as Instruction;
      const { op, slot } = instruction;
      pc = instruction.target;
      if (op === CHARACTER) {
        const taken = lengthTaken(instruction, line, at);
        at += taken * instruction.direction;
        if (taken > 0) continue;
      } else if (op === SPLIT) {
        // Where a loop has yet to take anything, fewer ways are open, so a failure there says nothing about later.
        const bit = instruction.row < 0 || (slot >= 0 && registers[slot] === at) ? -1 : at * rows + instruction.row;
        if (bit < 0 || ((failed[bit >> 3] as number) & (1 << (bit & 7))) === 0) {
          if (bit >= 0) failed[bit >> 3] = (failed[bit >> 3] as number) | (1 << (bit & 7));
          if (!instruction.opening || lengthTaken(instruction.opening, line, at) > 0) this.push(instruction.other, at);
          continue;
        }
      } else if (op === JUMP) continue;
      else if (op === MATCH) return at;
      else if (op === SAVE || op === CLEAR) {
        this.set(slot, op === SAVE ? at : -1);
        if (op === CLEAR) this.set(slot + 1, -1);
        continue;
      } else {
        at = this.rareStep(program, instruction, at);
        if (at >= 0) continue;
      }
      do {
        if (this.top === base) return -1;
        at = this.stack[--this.top] as number;
        pc = this.stack[--this.top] as number;
        if (pc < 0) registers[~pc] = at;
      } while (pc < 0);
    }
  }

  /** Returns where to go on, or -1. */
  private rareStep(program: Program, instruction: Instruction, at: number): number {
    const { op, slot, test, direction, other } = instruction;
    const { line, registers } = this;
    if (op === PROGRESS) return registers[slot] === at ? -1 : at;
    if (op === LOOK) return this.look(program, slot, at, other === 1) ? at : -1;
    if (op === ASSERT && test) {
      test.lastIndex = at;
      return test.test(line) ? at : -1;
    }
    const [from = -1, to = -1] = registers.subarray(slot, slot + 2);
    if (from < 0 || to < 0) return at;
    const end = at + direction * (to - from);
    const [wanted, found] = [line.slice(from, to), line.substring(at, end)];
    this.credit -= 4 + wanted.length / (other === 1 ? 2 : 16);
    return wanted === found || (other === 1 && wanted.toUpperCase() === found.toUpperCase()) ? end : -1;
  }

  /** A lookaround keeps its captures, but is never entered again to try another way. */
  private look(program: Program, pc: number, at: number, negative: boolean): boolean {
    const [base, before] = [this.top, this.registers.slice()];
    this.credit -= 8;
    if (this.run(program, pc, at) < 0) return negative;
    this.top = base;
    for (const [slot, value] of before.entries()) if (this.registers[slot] !== value) this.push(~slot, value);
    return !negative;
  }

  private set(slot: number, value: number): void {
    this.push(~slot, this.registers[slot] as number);
    this.registers[slot] = value;
  }

  private push(first: number, second: number): void {
    if (this.top === this.stack.length) {
      if (this.top >= MAX_STACK_ENTRIES) throw new RangeError();
      const larger = new Int32Array(2 * this.top);
      larger.set(this.stack);
      this.stack = larger;
    }
    this.stack[this.top++] = first;
    this.stack[this.top++] = second;
  }
}

/** How much of the line one character takes at this place, or 0 if it does not match. */
function lengthTaken({ test, verdicts, direction }: Instruction, line: string, at: number): number {
  const index = direction > 0 ? at : at - 1;
  if (index < 0 || index >= line.length) return 0;
  const code = line.charCodeAt(index);
  if ((code & 0xf800) === 0xd800 && test?.unicode) {
    const start = direction > 0 ? at : at - 2;
    if (isPairAt(line, start)) return test.test(line.slice(start, start + 2)) ? 2 : 0;
  }
  if (verdicts?.[code] === 0) verdicts[code] = test?.test(String.fromCharCode(code)) ? 1 : 2;
  return Number(verdicts?.[code] === 1);
}

function isPairAt(line: string, at: number): boolean {
  return (line.codePointAt(at) ?? 0) > 0xffff;
}
