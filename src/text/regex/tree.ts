// What can be told about a regular expression from its syntax.
import { type AST, RegExpParser, visitRegExpAST } from "@eslint-community/regexpp";
import type { Needle } from "../needles.ts";

export type Tree = AST.Pattern;
export type Node = Tree | AST.Alternative | AST.Element;

/** The runtime's engine gets a line if it cannot have more ways than this to try for each character. */
const MAX_WAYS = 2000;
const MAX_NEEDLES = 16;

export function parse({ source }: RegExp): Tree {
  return new RegExpParser().parsePattern(source);
}

export function groupsOf(node: Node): AST.CapturingGroup[] {
  const groups: AST.CapturingGroup[] = [];
  visitRegExpAST(node, { onCapturingGroupEnter: (group) => groups.push(group) });
  return groups;
}

/** The longest line on which backtracking is sure to be quick. */
export function safeLength(tree: Tree): number {
  const anchored = tree.alternatives.every(({ elements: [first] }) => first?.raw === "^");
  for (let length = 1; length < 2 ** 30; length *= 2)
    if (ways(tree, length) > MAX_WAYS * (anchored ? length : 1)) return length >> 1;
  return Infinity;
}

/** In how many ways, at most, the node can be tried at one place in a line of this length. */
function ways(node: Node, length: number): number {
  if ("alternatives" in node) return node.alternatives.reduce((sum, each) => sum + ways(each, length), 0);
  if (node.type === "Alternative") return node.elements.reduce((product, each) => product * ways(each, length), 1);
  if (node.type === "Backreference") return length;
  if (node.type !== "Quantifier") return 1;
  const most = Math.max(node.min, Math.min(node.max, length));
  return (most - node.min + 1) * ways(node.element, length) ** most;
}

export function needlesOf(tree: Tree, ignoreCase: boolean): Needle[] | undefined {
  const texts = required(tree);
  if (!texts?.every((text) => text.isWellFormed() && !(ignoreCase && /[^\0-\x7f]/.test(text)))) return undefined;
  return texts.map((text) => ({ text, anyCase: ignoreCase }));
}

/** Texts of which every match has one. Of several such sets, the one whose shortest text is longest. */
function required(node: Node): string[] | undefined {
  if (node.type === "Quantifier") return node.min > 0 ? required(node.element) : undefined;
  if (node.type === "Assertion" || (node.type === "Group" && node.modifiers)) return undefined;
  if ("alternatives" in node) {
    const sets = node.alternatives.map(required);
    const texts = sets.flatMap((set) => set ?? []);
    return sets.includes(undefined) || texts.length > MAX_NEEDLES ? undefined : texts;
  }
  if (node.type !== "Alternative") return undefined;
  const sets: string[][] = [];
  let literal = "";
  for (const element of node.elements) {
    // A run has another byte for an LF inside a line.
    literal =
      element.type === "Character" && element.value !== 0x0a ? literal + String.fromCharCode(element.value) : "";
    const set = literal ? [literal] : required(element);
    if (set) sets.push(set);
  }
  const shortest = (set: string[]): number => Math.min(...set.map(({ length }) => length));
  return sets.sort((a, b) => shortest(b) - shortest(a))[0];
}
