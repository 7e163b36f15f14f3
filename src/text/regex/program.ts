// Compiles the syntax tree of a regular expression into a list of instructions, which bounded-matcher.ts runs by
// backtracking. For example, /a*b/ becomes:
//
//     0  SPLIT      try 1, and if that fails, 3
//     1  CHARACTER  a
//     2  JUMP       to 0
//     3  CHARACTER  b
//     4  MATCH
//
// Besides its place in the line, the matcher has registers, each of which holds an index into the line. Capture n has
// its start in register 2n and its end in register 2n + 1. Some loops have a register too, after those of the captures.

import type { AST } from "@eslint-community/regexpp";
import { groupsOf, type Node, type Tree } from "./tree.ts";

/**
 * A counted repeat is written out in full, so (a{1000}){1000} would take a million instructions. The limit is a choice:
 * it leaves room for a list of a few thousand words, and keeps compiling quick.
 */
const MAX_INSTRUCTIONS = 20_000;

/** Takes one character that `test` matches, or fails. */
export const CHARACTER = 0;
/** Goes on at `next`. If that way fails, the matcher comes back and tries `alternative`. */
export const SPLIT = 1;
/** Only goes on at `next`. */
export const JUMP = 2;
/** Stores the present place in `register`. */
export const SAVE = 3;
/** Forgets the capture that starts in `register`. */
export const CLEAR = 4;
/** Fails if the present place is the one in `register`, which means that a round of a loop has taken nothing. */
export const PROGRESS = 5;
/** Fails unless the anchor in `test`, such as ^ or \b, holds at the present place. */
export const ASSERT = 6;
/** A lookahead or lookbehind, whose instructions begin at `body`. */
export const LOOK = 7;
/** A backreference: takes the text of the capture that starts in `register` again, or fails. */
export const REFERENCE = 8;
/** The pattern, or the body of a lookaround, has matched. */
export const MATCH = 9;

/** Stands for no register, and for no row. */
const NONE = -1;
const FORWARDS = 1;
const BACKWARDS = -1;

/** One step of a program. Every kind has all the fields, because objects of one shape keep the matcher's loop fast. */
export class Instruction {
  /** The index of the instruction to run after this one has succeeded. */
  next = 0;

  /** SPLIT: the index of the instruction to try if the way through `next` fails. */
  alternative = 0;
  /** SPLIT: the CHARACTER that the alternative begins with, if any. The matcher saves no alternative that must fail. */
  alternativeOpening: Instruction | undefined;
  /** SPLIT: its row in the matcher's table of places that have been tried, or -1 if it must not use that table. */
  row = NONE;

  /** CHARACTER and ASSERT: the runtime's own engine decides what a single character or anchor matches. */
  test: RegExp | undefined;
  /** CHARACTER: the answers of `test` so far, by UTF-16 code unit. The matcher fills them in. */
  verdicts: Uint8Array | undefined;

  /** LOOK: the index of the first instruction inside the lookaround. */
  body = 0;
  /** LOOK: whether the body must not match. */
  negated = false;
  /** REFERENCE: whether the text may differ in case. */
  ignoreCase = false;

  constructor(
    /** The kind of instruction: one of the constants above. */
    readonly op: number,
    /**
     * The register that it uses. For a SPLIT, the register of the loop around it, or -1 if there is no such register.
     */
    readonly register: number,
    /** 1, or -1 inside a lookbehind, which reads the line backwards. */
    readonly direction: number,
  ) {}
}

/** What a node inherits from the nodes around it. */
interface CompileScope {
  flags: string;
  direction: number;
  /** The register of the nearest loop that has one. It holds the place where that loop's present round began. */
  loopRegister: number;
  inLookaround: boolean;
}

/** A compiled regular expression. */
export class Program {
  readonly instructions: Instruction[] = [];
  /** How many of the registers belong to captures. The first two are for the whole match, and stay unused. */
  readonly captureRegisters: number;
  registerCount: number;
  /** How many rows the matcher's table of tried places needs. */
  rowCount = 0;
  /**
   * Whether that table makes every match linear in the line's length. A lookaround or a backreference prevents this.
   */
  linear = true;

  private readonly groups: AST.CapturingGroup[];
  /** Instructions with the same test share their verdicts. */
  private readonly verdictsByTest = new Map<string, Uint8Array>();

  /** Throws a RangeError if the program is too large. */
  constructor(tree: Tree, flags: string) {
    this.groups = groupsOf(tree);
    this.captureRegisters = 2 * (this.groups.length + 1);
    this.registerCount = this.captureRegisters;

    const scope = { flags, direction: FORWARDS, loopRegister: NONE, inLookaround: false };
    this.compileAlternatives(tree.alternatives, scope);
    this.emit(MATCH, scope);

    // With a backreference, a place that has failed once may succeed later, when the captures are different.
    if (this.instructions.some(({ op }) => op === REFERENCE)) {
      for (const instruction of this.instructions) instruction.row = NONE;
    }
    this.addShortcuts();
  }

  /** Points each instruction past any jumps that follow it, and notes what each split's alternative begins with. */
  private addShortcuts(): void {
    for (const instruction of this.instructions) {
      instruction.next = this.skip(instruction.next, [JUMP]);
      if (instruction.op !== SPLIT) continue;

      const opening = this.instructions[this.skip(instruction.alternative, [JUMP, SAVE, CLEAR])];
      if (opening?.op === CHARACTER) instruction.alternativeOpening = opening;
    }
  }

  /**
   * Follows the program from `index`, and returns the index of the first instruction that is of none of these kinds.
   */
  private skip(index: number, ops: number[]): number {
    const instruction = this.instructions[index];
    return instruction && ops.includes(instruction.op) ? this.skip(instruction.next, ops) : index;
  }

  /** The index that the next instruction to be emitted will have. */
  private get here(): number {
    return this.instructions.length;
  }

  /** Appends an instruction. It leads on to the one after it, unless the caller changes `next`. */
  private emit(op: number, scope: CompileScope, register = scope.loopRegister): Instruction {
    const instruction = new Instruction(op, register, scope.direction);
    this.instructions.push(instruction);
    if (this.instructions.length > MAX_INSTRUCTIONS) throw new RangeError("the pattern is too large");
    instruction.next = this.here;

    // A lookaround may succeed and be run again later. So inside one, a place that has been tried has not always
    // failed.
    if (op === SPLIT && !scope.inLookaround) {
      instruction.row = this.rowCount;
      this.rowCount++;
    }
    if (op === LOOK || op === REFERENCE) this.linear = false;
    return instruction;
  }

  /** For a|b|c, each alternative but the last has a SPLIT before it, and a JUMP to the common end after it. */
  private compileAlternatives(alternatives: AST.Alternative[], scope: CompileScope): void {
    const jumpsToEnd: Instruction[] = [];
    for (const [index, { elements }] of alternatives.entries()) {
      const isLast = index === alternatives.length - 1;
      const split = isLast ? undefined : this.emit(SPLIT, scope);

      const inReadingOrder = scope.direction === FORWARDS ? elements : elements.toReversed();
      for (const element of inReadingOrder) this.compileElement(element, scope);

      if (split) {
        jumpsToEnd.push(this.emit(JUMP, scope));
        split.alternative = this.here;
      }
    }
    for (const jump of jumpsToEnd) jump.next = this.here;
  }

  private compileElement(node: AST.Element, scope: CompileScope): void {
    switch (node.type) {
      case "Quantifier":
        this.compileRepeat(node, scope);
        break;
      case "Group":
        this.compileAlternatives(node.alternatives, { ...scope, flags: flagsIn(node, scope.flags) });
        break;
      case "CapturingGroup":
        this.compileCapture(node, scope);
        break;
      case "Backreference":
        this.compileBackreference(node, scope);
        break;
      case "Assertion":
        if ("alternatives" in node) this.compileLookaround(node, scope);
        else this.compileAnchor(node.raw, scope);
        break;
      case "Character":
        this.compileCharacter(RegExp.escape(String.fromCodePoint(node.value)), scope);
        break;
      case "CharacterClass":
      case "CharacterSet":
      case "ExpressionCharacterClass":
        this.compileCharacter(node.raw, scope);
        break;
    }
  }

  private compileCharacter(source: string, scope: CompileScope): void {
    const test = new RegExp(source, scope.flags);
    const verdicts = this.verdictsByTest.get(`${test}`) ?? new Uint8Array(1 << 16);
    this.verdictsByTest.set(`${test}`, verdicts);

    const instruction = this.emit(CHARACTER, scope);
    instruction.test = test;
    instruction.verdicts = verdicts;
  }

  private compileAnchor(source: string, scope: CompileScope): void {
    const instruction = this.emit(ASSERT, scope);
    instruction.test = new RegExp(source, `${scope.flags}y`);
  }

  private compileCapture(group: AST.CapturingGroup, scope: CompileScope): void {
    const start = this.registerOf(group);
    const end = start + 1;
    // A lookbehind comes to the end of a capture before its start.
    const forwards = scope.direction === FORWARDS;

    this.emit(SAVE, scope, forwards ? start : end);
    this.compileAlternatives(group.alternatives, scope);
    this.emit(SAVE, scope, forwards ? end : start);
  }

  private compileBackreference(node: AST.Backreference, scope: CompileScope): void {
    // Several groups may share a name. At most one of them has captured anything, and the others match as empty text.
    for (const group of [node.resolved].flat()) {
      const instruction = this.emit(REFERENCE, scope, this.registerOf(group));
      instruction.ignoreCase = scope.flags.includes("i");
    }
  }

  private compileLookaround(node: AST.LookaroundAssertion, scope: CompileScope): void {
    const look = this.emit(LOOK, scope);
    look.negated = node.negate;
    look.body = this.here;

    const direction = node.kind === "lookahead" ? FORWARDS : BACKWARDS;
    this.compileAlternatives(node.alternatives, { ...scope, direction, inLookaround: true });
    this.emit(MATCH, scope);
    look.next = this.here;
  }

  /** Writes out the required rounds, and then either the optional rounds or, if they have no limit, a loop. */
  private compileRepeat({ element, min, max, greedy }: AST.Quantifier, scope: CompileScope): void {
    // A round of an empty group emits nothing, and so would never reach the limit that `emit` checks.
    const requiredRounds = Math.min(min, MAX_INSTRUCTIONS);
    for (let round = 0; round < requiredRounds; round++) this.compileRound(element, scope);

    // In JavaScript, an optional round that takes nothing fails. Otherwise (a*)* would loop for ever.
    const loopRegister = mayBeEmpty(element) ? this.newRegister() : NONE;
    const isLoop = max === Infinity;
    const lastRound = isLoop ? min + 1 : max;
    const splits: Instruction[] = [];
    for (let round = min; round < lastRound; round++) {
      const start = this.here;
      splits.push(this.emit(SPLIT, scope));
      if (loopRegister === NONE) this.compileRound(element, scope);
      else this.compileNonEmptyRound(element, scope, loopRegister);

      if (isLoop) {
        const jump = this.emit(JUMP, scope);
        jump.next = start;
      }
    }

    // A greedy repeat tries another round first, and a lazy repeat tries leaving first.
    for (const split of splits) {
      const anotherRound = split.next;
      split.next = greedy ? anotherRound : this.here;
      split.alternative = greedy ? this.here : anotherRound;
    }
  }

  /** In JavaScript, each round of a repeat forgets what the round before it captured. */
  private compileRound(element: AST.Element, scope: CompileScope): void {
    for (const group of groupsOf(element)) this.emit(CLEAR, scope, this.registerOf(group));
    this.compileElement(element, scope);
  }

  private compileNonEmptyRound(element: AST.Element, scope: CompileScope, loopRegister: number): void {
    this.emit(SAVE, scope, loopRegister);
    this.compileRound(element, { ...scope, loopRegister });
    this.emit(PROGRESS, scope, loopRegister);
  }

  private newRegister(): number {
    this.registerCount++;
    return this.registerCount - 1;
  }

  /** The register that holds the start of this capture. The next register holds its end. */
  private registerOf(group: AST.CapturingGroup): number {
    return 2 * (this.groups.indexOf(group) + 1);
  }
}

/** Whether the node might match without taking a character. */
function mayBeEmpty(node: Node): boolean {
  if (node.type === "Assertion" || node.type === "Backreference") return true;
  if (node.type === "Quantifier") return node.min === 0 || mayBeEmpty(node.element);
  if (node.type === "Alternative") return node.elements.every(mayBeEmpty);
  return "alternatives" in node && node.alternatives.some(mayBeEmpty);
}

/** The flags that hold inside a group. A group such as (?i:x) adds a flag, and one such as (?-i:x) removes it. */
function flagsIn({ modifiers }: AST.Group, outerFlags: string): string {
  const added = modifiers?.add.raw ?? "";
  const removed = modifiers?.remove?.raw ?? "";
  return [...new Set(outerFlags + added)].filter((flag) => !removed.includes(flag)).join("");
}
