export interface ReplyRule {
  pattern: RegExp;
  /** `$1` to `$9` are the captures, `$0` is the whole match and `$$` is a dollar sign. */
  text: string;
}

/** What every matching rule answers to a line. Two rules with the same answer send it once. */
export function repliesTo(line: string, rules: ReplyRule[]): Set<string> {
  const replies = new Set<string>();
  for (const { pattern, text } of rules) {
    const match = pattern.exec(line);
    if (!match) continue;
    // The peer wrote the captures, and must not be able to start a command of its own with them.
    const capture = (index: string): string => (match[Number(index)] ?? "").replace(/[\r\n\0]/g, "");
    replies.add(text.replace(/\$([\d$])/g, (_, index: string) => (index === "$" ? "$" : capture(index))));
  }
  return replies;
}
