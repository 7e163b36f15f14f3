// Parses a regular expression, and answers three questions from its syntax tree alone:
//
// - Is there a quicker way to write it? (`quickerForm`)
// - Up to what length of line is a backtracking engine sure to finish quickly? (`safeLength`)
// - What literal text must a matching line hold? (`needleSets`)

import { type AST, RegExpParser, visitRegExpAST } from "@eslint-community/regexpp";
import type { Needle } from "../needles.ts";

/** The syntax tree of a whole regular expression. */
export type Tree = AST.Pattern;
/**
 * A tree or a part of one. A tree or a group holds alternatives (a|b), and an alternative is a sequence of elements.
 */
export type Node = Tree | AST.Alternative | AST.Element;

/**
 * The runtime's engine gets a line only if it cannot need more tries than this for each character. The figure is a
 * choice: a larger one keeps more lines on that fast engine, and lets the worst of them take longer.
 */
const MAX_TRIES_PER_CHARACTER = 2000;
/** Each needle costs a search through the bytes. This limits both the needles in a set and the number of sets. */
const MAX_NEEDLES = 16;
/** Up to this many alternatives are left as they were written. A short list has little to gain from a trie. */
const MAX_PLAIN_ALTERNATIVES = 16;
/** A pattern that is quick on lines up to this length, far past the longest line allowed, is quick on any line. */
const LENGTH_LIMIT = 2 ** 30;

/** The syntax tree of a regular expression. */
export function parse({ source, unicode }: RegExp): Tree {
  return new RegExpParser().parsePattern(source, 0, source.length, { unicode });
}

/** The capturing groups in a node, in the order of their numbers. */
export function groupsOf(node: Node): AST.CapturingGroup[] {
  const groups: AST.CapturingGroup[] = [];
  visitRegExpAST(node, { onCapturingGroupEnter: (group) => groups.push(group) });
  return groups;
}

/**
 * A pattern that matches the same lines, and may be quicker. With `testOnly`, the caller will ask only whether a line
 * matches, so the extent of the match and its captures may differ.
 */
export function quickerForm(pattern: RegExp, testOnly: boolean): RegExp {
  const tree = parse(pattern);

  // (?=.*a)(?=.*b) is the usual way to ask for two words in any order. If it holds anywhere, it holds at the start of
  // the line. An anchor saves trying it again at every later place.
  const onlyLooksAhead = tree.alternatives.every(({ elements }) => elements.length > 0 && elements.every(scansAhead));
  if (pattern.dotAll && onlyLooksAhead) {
    const anchored = tree.alternatives.map(({ raw }) => `^${raw}`);
    return new RegExp(anchored.join("|"), pattern.flags);
  }

  // Factoring may merge or reorder groups, which would break a backreference or a named group.
  const refersToGroups = /\\[\dk]|\(\?<\w/.test(tree.raw);
  return testOnly && !refersToGroups ? new RegExp(factoredSource(tree), pattern.flags) : pattern;
}

/** Whether the element has the form (?=.*x). */
function scansAhead(element: AST.Element): boolean {
  const isLookaround = element.type === "Assertion" && "alternatives" in element;
  return isLookaround && element.raw.startsWith("(?=.*") && element.alternatives.length === 1;
}

/** The source of a node, in which each long list of alternatives is written as a trie. */
function factoredSource(node: Node): string {
  if (node.type === "Alternative") return node.elements.map(factoredSource).join("");
  if (node.type === "Quantifier") {
    const quantifier = node.raw.slice(node.element.raw.length);
    return factoredSource(node.element) + quantifier;
  }
  if (!("alternatives" in node)) return node.raw;

  const { alternatives } = node;
  const inner =
    alternatives.length > MAX_PLAIN_ALTERNATIVES
      ? trieSource(alternatives.map(({ elements }) => elements.map(factoredSource)))
      : alternatives.map(factoredSource).join("|");
  if (node.type === "Pattern") return inner;

  // A group opens with "(", "(?:", "(?=" or the like: all that comes before its first alternative.
  const openingLength = (alternatives[0]?.start ?? 0) - node.start;
  return `${node.raw.slice(0, openingLength)}${inner})`;
}

/**
 * Joins words so that those that begin alike share their beginning: cat|car|dog becomes c(?:a(?:t|r))|dog. Each word is
 * a list of the sources of its elements, and the first `depth` elements have been written already.
 */
function trieSource(words: string[][], depth = 0): string {
  const branches: string[] = [];
  for (const [element, sharing] of Map.groupBy(words, (word) => word[depth])) {
    const [firstWord = []] = sharing;
    if (element === undefined || sharing.length === 1) branches.push(firstWord.slice(depth).join(""));
    else branches.push(`${element}(?:${trieSource(sharing, depth + 1)})`);
  }
  return branches.join("|");
}

/** Upper bounds on the work of a backtracking engine, for one node at one place in a line. */
interface BacktrackingCost {
  /** How many tries it may take to explore the node. */
  tries: number;
  /** In how many ways the node may match. Whatever follows the node is tried again for each of them. */
  ways: number;
}

/** The greatest length of line on which backtracking is sure to be quick: 0, a power of two, or Infinity. */
export function safeLength(tree: Tree, ignoreCase: boolean): number {
  const isAnchored = tree.alternatives.every(({ elements: [first] }) => first?.raw === "^");
  // A group such as (?i:x) ignores case in a part of the pattern.
  const mayIgnoreCase = ignoreCase || /\(\?[a-z]*i/.test(tree.raw);

  for (let length = 1; length < LENGTH_LIMIT; length *= 2) {
    // An anchored pattern is tried at only one place, where it may spend the allowance of the whole line.
    const allowedTries = MAX_TRIES_PER_CHARACTER * (isAnchored ? length : 1);
    if (costOf(tree, length, mayIgnoreCase).tries > allowedTries) return length >> 1;
  }
  return Infinity;
}

/** The cost of a node in a line of this length. */
function costOf(node: Node, length: number, ignoreCase: boolean): BacktrackingCost {
  if (node.type === "Backreference") return { tries: length, ways: length };
  if (node.type === "Quantifier") return costOfRepeat(node, length, ignoreCase);
  if (node.type === "Alternative") return costOfSequence(node.elements, length, ignoreCase);
  if (!("alternatives" in node)) return { tries: 1, ways: 1 };

  const backwards = node.type === "Assertion" && node.kind === "lookbehind";
  const byFirstCharacter = Map.groupBy(node.alternatives, (alternative) =>
    backwards ? undefined : firstCharacter(alternative, ignoreCase),
  );
  const cost = costOfChoice(byFirstCharacter, length, ignoreCase);
  // A lookaround that has matched is never entered again to try another way.
  return node.type === "Assertion" ? { tries: cost.tries, ways: 1 } : cost;
}

/** A repeat may stop after any allowed number of rounds, and each round may match in any of its ways. */
function costOfRepeat({ element, min, max }: AST.Quantifier, length: number, ignoreCase: boolean): BacktrackingCost {
  const round = costOf(element, length, ignoreCase);
  const maxRounds = Math.max(min, Math.min(max, length));
  const ways = (maxRounds - min + 1) * round.ways ** maxRounds;
  return { tries: ways * round.tries, ways };
}

/** Each element of a sequence is explored once for every way in which the elements before it can match. */
function costOfSequence(elements: AST.Element[], length: number, ignoreCase: boolean): BacktrackingCost {
  let tries = 1;
  let ways = 1;
  for (const element of elements) {
    const cost = costOf(element, length, ignoreCase);
    tries = Math.max(tries, ways * cost.tries);
    ways *= cost.ways;
  }
  return { tries, ways };
}

/**
 * The cost of alternatives, which are grouped by the literal character that they begin with. At any place in the line,
 * at most one such group gets past its first character, so only the dearest counts. The alternatives that begin in some
 * other way, under the key undefined, always count.
 */
function costOfChoice(
  byFirstCharacter: Map<string | undefined, AST.Alternative[]>,
  length: number,
  ignoreCase: boolean,
): BacktrackingCost {
  let always = { tries: 0, ways: 0 };
  const dearest = { tries: 0, ways: 0 };

  for (const [character, alternatives] of byFirstCharacter) {
    const sum = { tries: 0, ways: 0 };
    for (const alternative of alternatives) {
      const cost = costOf(alternative, length, ignoreCase);
      sum.tries += cost.tries;
      sum.ways += cost.ways;
    }

    if (character === undefined) {
      always = sum;
    } else {
      dearest.tries = Math.max(dearest.tries, sum.tries);
      dearest.ways = Math.max(dearest.ways, sum.ways);
    }
  }

  // Each of the other groups takes one try to fail.
  const otherGroups = byFirstCharacter.size - 1;
  return { tries: always.tries + dearest.tries + otherGroups, ways: always.ways + dearest.ways };
}

function firstCharacter({ elements: [first] }: AST.Alternative, ignoreCase: boolean): string | undefined {
  if (first?.type !== "Character") return undefined;
  return ignoreCase ? first.raw.toUpperCase() : first.raw;
}

/**
 * Sets of needles, which are pieces of literal text. A line that matches holds at least one needle from every set. For
 * /(cat|dog) food/, the sets are [" food"] and ["cat", "dog"]. Long needles are likely to be rare, so they come first.
 */
export function needleSets(tree: Tree, ignoreCase: boolean): Needle[][] {
  // Needles are searched for in UTF-8 bytes. Half a surrogate pair has no such form, and only ASCII's case is ignored.
  const isSearchable = (text: string): boolean => text.isWellFormed() && !(ignoreCase && /[^\0-\x7f]/.test(text));

  return requiredTexts(tree)
    .filter((texts) => texts.every(isSearchable))
    .slice(0, MAX_NEEDLES)
    .map((texts) => texts.map((text) => ({ text, anyCase: ignoreCase })));
}

/** Sets of texts, with the best set first. Wherever the node matches, the line holds a text from every set. */
function requiredTexts(node: Node): string[][] {
  if (node.type === "Quantifier") return node.min > 0 ? requiredTexts(node.element) : [];
  if (node.type === "Alternative") return requiredBySequence(node.elements);
  if (!("alternatives" in node)) return [];

  const isNegated = node.type === "Assertion" && node.negate;
  // In a group such as (?i:x), case counts differently than it does for the pattern's needles.
  const changesFlags = node.type === "Group" && node.modifiers;
  return isNegated || changesFlags ? [] : requiredByChoice(node.alternatives);
}

/** Any of the alternatives may be the one that matches, so the best sets of all of them are joined into one set. */
function requiredByChoice(alternatives: AST.Alternative[]): string[][] {
  const setsOfEach = alternatives.map(requiredTexts);
  if (setsOfEach.length === 1) return setsOfEach.flat();
  if (setsOfEach.some((sets) => sets.length === 0)) return [];

  const texts = setsOfEach.flatMap(([best = []]) => best);
  return texts.length > MAX_NEEDLES ? [] : [texts];
}

/** A sequence requires all that its elements do. Neighbouring literal characters join into one text. */
function requiredBySequence(elements: AST.Element[]): string[][] {
  const sets: string[][] = [];
  let literal = "";

  for (const element of elements) {
    // In the bytes that are searched, an LF inside a line is stored as another byte. So a needle cannot hold an LF.
    if (element.type === "Character" && element.value !== 0x0a) {
      literal += String.fromCodePoint(element.value);
      continue;
    }
    if (literal) sets.push([literal]);
    literal = "";
    sets.push(...requiredTexts(element));
  }
  if (literal) sets.push([literal]);

  const shortestLength = (texts: string[]): number => Math.min(...texts.map(({ length }) => length));
  return sets.sort((a, b) => shortestLength(b) - shortestLength(a));
}
