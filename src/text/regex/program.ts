// Compiles a regular expression's tree into instructions for bounded-matcher.ts.
import type { AST } from "@eslint-community/regexpp";
import { groupsOf, type Node, type Tree } from "./tree.ts";

/** Counted repeats are written out, so a{1000}{1000} is too large. */
const MAX_INSTRUCTIONS = 20_000;

export const [CHARACTER, SPLIT, JUMP, SAVE, CLEAR, PROGRESS, ASSERT, LOOK, REFERENCE, MATCH] = [
  0, 1, 2, 3, 4, 5, 6, 7, 8, 9,
];

/** All have the same fields, which keeps the matcher's loop fast. */
export class Instruction {
  /** Where a jump goes, or a split goes first. For a lookaround, what follows it. */
  target = 0;
  /** Where a split goes second. For a lookaround, 1 if it is negative. */
  other = 0;
  /** A split's row in the table of failures, or -1 if failures there are not remembered. */
  row = -1;
  /** The character that a split's second way must begin with, if there is one. */
  opening: Instruction | undefined;
  /** The runtime decides what one character, or one anchor, matches. */
  test: RegExp | undefined;
  /** What `test` has said of each character so far: 1 for yes, 2 for no. */
  verdicts: Uint8Array | undefined;

  constructor(
    readonly op: number,
    /** The register that it uses. For a split, the one that holds where the loop around it was entered. For a lookaround, its first instruction. */
    readonly slot: number,
    /** -1 inside a lookbehind, which reads backwards. */
    readonly direction: number,
  ) {}
}

interface Scope {
  flags: string;
  direction: number;
  loopSlot: number;
  inLookaround: boolean;
}

export class Program {
  readonly instructions: Instruction[] = [];
  readonly captureSlots: number;
  slots: number;
  rows = 0;
  /** Whether remembering failures makes every match linear in the line's length. */
  linear = true;
  private readonly groups: AST.CapturingGroup[];
  private readonly verdicts = new Map<string, Uint8Array>();

  /** Throws a RangeError if the program is too large. */
  constructor(tree: Tree, flags: string) {
    this.groups = groupsOf(tree);
    this.slots = this.captureSlots = 2 * (this.groups.length + 1);
    const scope = { flags, direction: 1, loopSlot: -1, inLookaround: false };
    this.alternatives(tree.alternatives, scope);
    this.emit(MATCH, scope);
    // With a backreference, whether a place fails depends on the captures.
    if (this.instructions.some(({ op }) => op === REFERENCE)) for (const each of this.instructions) each.row = -1;
    for (const each of this.instructions) {
      each.target = this.past(each.target, [JUMP]);
      const opening = each.op === SPLIT ? this.instructions[this.past(each.other, [JUMP, SAVE, CLEAR])] : undefined;
      if (opening?.op === CHARACTER) each.opening = opening;
    }
  }

  /** The first instruction from `pc` on that is of none of these kinds. */
  private past(pc: number, ops: number[]): number {
    const next = this.instructions[pc];
    return next && ops.includes(next.op) ? this.past(next.target, ops) : pc;
  }

  private get here(): number {
    return this.instructions.length;
  }

  private emit(op: number, scope: Scope, slot = scope.loopSlot): Instruction {
    const instruction = new Instruction(op, slot, scope.direction);
    if (this.instructions.push(instruction) > MAX_INSTRUCTIONS) throw new RangeError("the pattern is too large");
    if (op === SPLIT && !scope.inLookaround) instruction.row = this.rows++;
    if (op === LOOK || op === REFERENCE) this.linear = false;
    instruction.target = this.here;
    return instruction;
  }

  private node(node: AST.Element, scope: Scope): void {
    if (node.type === "Quantifier") this.repeat(node, scope);
    else if (node.type === "Group")
      this.alternatives(node.alternatives, { ...scope, flags: flagsIn(node, scope.flags) });
    else if (node.type === "CapturingGroup") {
      this.emit(SAVE, scope, this.slotOf(node) + Number(scope.direction < 0));
      this.alternatives(node.alternatives, scope);
      this.emit(SAVE, scope, this.slotOf(node) + Number(scope.direction > 0));
    } else if (node.type === "Backreference") {
      for (const group of [node.resolved].flat())
        this.emit(REFERENCE, scope, this.slotOf(group)).other = Number(scope.flags.includes("i"));
    } else if (node.type !== "Assertion") {
      const source = node.type === "Character" ? RegExp.escape(String.fromCodePoint(node.value)) : node.raw;
      const test = new RegExp(source, scope.flags);
      const verdicts = this.verdicts.get(`${test}`) ?? new Uint8Array(1 << 16);
      this.verdicts.set(`${test}`, verdicts);
      Object.assign(this.emit(CHARACTER, scope), { test, verdicts });
    } else if ("alternatives" in node) {
      const look = this.emit(LOOK, scope, this.here + 1);
      const direction = node.kind === "lookahead" ? 1 : -1;
      this.alternatives(node.alternatives, { ...scope, direction, inLookaround: true });
      this.emit(MATCH, scope);
      [look.target, look.other] = [this.here, Number(node.negate)];
    } else this.emit(ASSERT, scope).test = new RegExp(node.raw, `${scope.flags}y`);
  }

  private alternatives(alternatives: AST.Alternative[], scope: Scope): void {
    const jumps: Instruction[] = [];
    for (const [index, { elements }] of alternatives.entries()) {
      const split = index < alternatives.length - 1 ? this.emit(SPLIT, scope) : undefined;
      for (const element of scope.direction > 0 ? elements : elements.toReversed()) this.node(element, scope);
      if (!split) continue;
      jumps.push(this.emit(JUMP, scope));
      split.other = this.here;
    }
    for (const jump of jumps) jump.target = this.here;
  }

  private repeat({ element, min, max, greedy }: AST.Quantifier, scope: Scope): void {
    const once = (inner: Scope): void => {
      for (const group of groupsOf(element)) this.emit(CLEAR, inner, this.slotOf(group));
      this.node(element, inner);
    };
    for (let count = 0; count < Math.min(min, MAX_INSTRUCTIONS); count++) once(scope);
    // A further round that takes nothing does not count.
    const loopSlot = mayBeEmpty(element) ? this.slots++ : -1;
    const splits: Instruction[] = [];
    for (let count = min; count < (max === Infinity ? min + 1 : max); count++) {
      const start = this.here;
      splits.push(this.emit(SPLIT, scope));
      if (loopSlot >= 0) this.emit(SAVE, scope, loopSlot);
      once(loopSlot >= 0 ? { ...scope, loopSlot } : scope);
      if (loopSlot >= 0) this.emit(PROGRESS, scope, loopSlot);
      if (max === Infinity) this.emit(JUMP, scope).target = start;
    }
    for (const split of splits)
      [split.target, split.other] = greedy ? [split.target, this.here] : [this.here, split.target];
  }

  private slotOf(group: AST.CapturingGroup): number {
    return 2 * (this.groups.indexOf(group) + 1);
  }
}

function mayBeEmpty(node: Node): boolean {
  if (node.type === "Assertion" || node.type === "Backreference") return true;
  if (node.type === "Quantifier") return node.min === 0 || mayBeEmpty(node.element);
  if (node.type === "Alternative") return node.elements.every(mayBeEmpty);
  return "alternatives" in node && node.alternatives.some(mayBeEmpty);
}

/** A group such as (?i:x) changes the flags. */
function flagsIn({ modifiers }: AST.Group, flags: string): string {
  const all = new Set(flags + (modifiers?.add.raw ?? ""));
  return [...all].filter((flag) => !modifiers?.remove?.raw.includes(flag)).join("");
}
