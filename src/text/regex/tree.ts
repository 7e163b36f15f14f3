// What can be told about a regular expression from its syntax.
import { type AST, RegExpParser, visitRegExpAST } from "@eslint-community/regexpp";
import type { Needle } from "../needles.ts";

export type Tree = AST.Pattern;
export type Node = Tree | AST.Alternative | AST.Element;

/** The runtime's engine gets a line if it cannot have more ways than this to try for each character. */
const MAX_WAYS = 2000;
const MAX_NEEDLES = 16;

export function parse({ source, unicode }: RegExp): Tree {
  return new RegExpParser().parsePattern(source, 0, source.length, { unicode });
}

export function groupsOf(node: Node): AST.CapturingGroup[] {
  const groups: AST.CapturingGroup[] = [];
  visitRegExpAST(node, { onCapturingGroupEnter: (group) => groups.push(group) });
  return groups;
}

/** A pattern that matches the same lines. With `testOnly`, its match and its captures may differ. */
export function quickerForm(pattern: RegExp, testOnly: boolean): RegExp {
  const tree = parse(pattern);
  const looksAtAll = (each: AST.Element): boolean =>
    each.type === "Assertion" &&
    each.raw.startsWith("(?=.*") &&
    "alternatives" in each &&
    each.alternatives.length === 1;
  // If (?=.*a)(?=.*b) holds anywhere, it holds at the start.
  if (pattern.dotAll && tree.alternatives.every(({ elements }) => elements.length > 0 && elements.every(looksAtAll)))
    return new RegExp(tree.alternatives.map(({ raw }) => `^${raw}`).join("|"), pattern.flags);
  return testOnly && !/\\[\dk]|\(\?<\w/.test(tree.raw) ? new RegExp(factored(tree), pattern.flags) : pattern;
}

/** In a long list of words, those that begin alike come to share their beginning. */
function factored(node: Node): string {
  if (node.type === "Alternative") return node.elements.map(factored).join("");
  if (node.type === "Quantifier") return factored(node.element) + node.raw.slice(node.element.raw.length);
  if (!("alternatives" in node)) return node.raw;
  const { alternatives, raw, start } = node;
  const inner =
    alternatives.length > MAX_NEEDLES
      ? trie(alternatives.map(({ elements }) => elements.map(factored)))
      : alternatives.map(factored).join("|");
  return node.type === "Pattern" ? inner : `${raw.slice(0, (alternatives[0]?.start ?? 0) - start)}${inner})`;
}

function trie(words: string[][], depth = 0): string {
  return [...Map.groupBy(words, (word) => word[depth])]
    .map(([first, [word = [], ...others]]) => {
      if (first === undefined || others.length === 0) return word.slice(depth).join("");
      return `${first}(?:${trie([word, ...others], depth + 1)})`;
    })
    .join("|");
}

/** The longest line on which backtracking is sure to be quick. */
export function safeLength(tree: Tree, ignoreCase: boolean): number {
  const anchored = tree.alternatives.every(({ elements: [first] }) => first?.raw === "^");
  const folds = ignoreCase || /\(\?[a-z]*i/.test(tree.raw);
  for (let length = 1; length < 2 ** 30; length *= 2)
    if (costOf(tree, length, folds).tries > MAX_WAYS * (anchored ? length : 1)) return length >> 1;
  return Infinity;
}

/** At one place in a line of this length: in how many ways, at most, a node is tried, and in how many it can match. */
function costOf(node: Node, length: number, folds: boolean): { tries: number; ways: number } {
  if (node.type === "Backreference") return { tries: length, ways: length };
  if (node.type === "Quantifier") {
    const [each, most] = [costOf(node.element, length, folds), Math.max(node.min, Math.min(node.max, length))];
    const ways = (most - node.min + 1) * each.ways ** most;
    return { tries: ways * each.tries, ways };
  }
  const cost = { tries: 1, ways: 1 };
  if (node.type === "Alternative") {
    for (const { tries, ways } of node.elements.map((each) => costOf(each, length, folds)))
      [cost.tries, cost.ways] = [Math.max(cost.tries, cost.ways * tries), cost.ways * ways];
  }
  if (!("alternatives" in node)) return cost;
  // Of the alternatives that begin with different characters, only one gets anywhere.
  const behind = node.type === "Assertion" && node.kind === "lookbehind";
  const byStart = Map.groupBy(node.alternatives, ({ elements: [first] }) =>
    first?.type === "Character" && !behind ? (folds ? first.raw.toUpperCase() : first.raw) : "",
  );
  const most = (part: keyof typeof cost): number => {
    const sums = [...costs].map(([start, all]) => [start, all.reduce((sum, each) => sum + each[part], 0)] as const);
    return (new Map(sums).get("") ?? 0) + Math.max(0, ...sums.map(([start, sum]) => (start ? sum : 0)));
  };
  const costs = [...byStart].map(([start, all]) => [start, all.map((each) => costOf(each, length, folds))] as const);
  // A lookaround is never entered again to try another way.
  return { tries: most("tries") + byStart.size - 1, ways: node.type === "Assertion" ? 1 : most("ways") };
}

/** Sets of texts. Every match has one from each set. Those whose shortest text is longest come first. */
export function needleSets(tree: Tree, ignoreCase: boolean): Needle[][] {
  return required(tree)
    .filter((texts) => texts.every((text) => text.isWellFormed() && !(ignoreCase && /[^\0-\x7f]/.test(text))))
    .slice(0, MAX_NEEDLES)
    .map((texts) => texts.map((text) => ({ text, anyCase: ignoreCase })));
}

function required(node: Node): string[][] {
  if (node.type === "Quantifier") return node.min > 0 ? required(node.element) : [];
  if ((node.type === "Assertion" && "negate" in node && node.negate) || (node.type === "Group" && node.modifiers))
    return [];
  if ("alternatives" in node) {
    const all = node.alternatives.map(required);
    const texts = all.flatMap(([best]) => best ?? []);
    if (all.length === 1) return all.flat();
    return all.some(({ length }) => length === 0) || texts.length > MAX_NEEDLES ? [] : [texts];
  }
  if (node.type !== "Alternative") return [];
  const sets: string[][] = [];
  let literal = "";
  for (const element of node.elements) {
    // A run has another byte for an LF inside a line.
    const goesOn = element.type === "Character" && element.value !== 0x0a;
    if (goesOn && literal) sets.pop();
    literal = goesOn ? literal + String.fromCodePoint(element.value) : "";
    sets.push(...(literal ? [[literal]] : required(element)));
  }
  const shortest = (set: string[]): number => Math.min(...set.map(({ length }) => length));
  return sets.sort((a, b) => shortest(b) - shortest(a));
}
