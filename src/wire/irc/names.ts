// Nicks and the names of channels: how they are compared, and how a URL spells them.

/**
 * Which letters a server takes for the same, as it announces in CASEMAPPING. IRC began in Finland, where [ ] \ and ^ were
 * the capitals of { } | and ~. Many servers still hold to that, and it is the default (RFC 2812, section 2.2).
 */
const CAPITALS = new Map([
  ["ascii", /[A-Z]/g],
  ["rfc1459", /[A-^]/g],
  ["rfc1459-strict", /[A-\]]/g],
  ["strict-rfc1459", /[A-\]]/g],
]);
export const DEFAULT_CASEMAPPING = "rfc1459";
/** In ASCII, each small letter lies this far after its capital. */
const CASE_DISTANCE = 0x20;

/** The form in which two names are equal if the server takes them for the same. The newer mappings are for Unicode. */
export function foldCase(name: string, casemapping = DEFAULT_CASEMAPPING): string {
  const capitals = CAPITALS.get(casemapping);
  if (!capitals) return name.normalize("NFKC").toLowerCase();
  return name.replace(capitals, (capital) => String.fromCharCode(capital.charCodeAt(0) + CASE_DISTANCE));
}

/** A channel's name begins with one of four signs (RFC 2811, section 2.1). */
export function isChannel(name: string): boolean {
  return /^[#&+!]/.test(name);
}

/** The drafts for irc:// URLs put flags after the target, as in /ops,needkey. These two say that it is a person. */
const URL_FLAG = /^(?:is(?:nick|user|channel|server|network|host)|need(?:key|pass))$/i;
const PERSON_FLAG = /^is(?:nick|user)$/i;

/** The channels in what follows a URL's host, such as "/#ops,dev". A URL may leave out the "#". */
export function channelsInUrl(resource: string): string[] {
  const [first = "", ...rest] = resource.replace(/^\//, "").split(",");
  const isPerson = !isChannel(first) && rest.some((word) => PERSON_FLAG.test(word));
  const names = [isPerson ? "" : first, ...rest.filter((word) => !URL_FLAG.test(word))];
  return names.filter((name) => name !== "").map((name) => (isChannel(name) ? name : `#${name}`));
}

/**
 * The user name for the USER command. A nick may hold signs such as | and [, which strict servers refuse in a user name.
 * Some also want it to begin with a letter or a digit.
 */
export function userNameFor(name: string): string {
  const legal = name.replace(/^[^A-Za-z\d]+/, "").replace(/[^\w.+-]/gu, "_");
  return legal || "confab";
}

/** What the server has said about itself, in the numeric 005 (ISUPPORT) that follows its welcome. */
export class ServerFeatures {
  /** The longest line, with its ending. This is RFC 1459's limit, which a server can raise with LINELEN. */
  maxLineBytes = 512;
  private casemapping = DEFAULT_CASEMAPPING;
  /** The channel modes that give a member a rank, that always have an argument, and that have one only when they are set. */
  private rankModes = "ov";
  private modesWithArgument = "beIk";
  private modesWithArgumentWhenSet = "l";

  /** Takes the parameters of a 005, such as "CASEMAPPING=ascii". */
  learn(tokens: string[]): void {
    for (const token of tokens) {
      const [name, value = ""] = token.split("=");
      if (name === "CASEMAPPING" && value) this.casemapping = value.toLowerCase();
      if (name === "LINELEN" && Number(value) > 0) this.maxLineBytes = Number(value);
      if (name === "PREFIX") this.rankModes = /^\((\w*)\)/.exec(value)?.[1] ?? "";
      if (name !== "CHANMODES") continue;
      const [lists = "", always = "", whenSet = ""] = value.split(",");
      this.modesWithArgument = lists + always;
      this.modesWithArgumentWhenSet = whenSet;
    }
  }

  sameName(one: string, other: string): boolean {
    return one === other || foldCase(one, this.casemapping) === foldCase(other, this.casemapping);
  }

  /** The key that a change of modes such as "+ok alice word" gives its channel, if it gives one. */
  keySetBy(modes: string, modeArguments: string[]): string | undefined {
    return modeArguments[this.changesWithArgument(modes).lastIndexOf("+k")];
  }

  /** The change that each argument belongs to. For "+nok-l", that is "+o" and "+k". */
  changesWithArgument(modes: string): string[] {
    const changes: string[] = [];
    let sign = "+";
    for (const mode of modes) {
      if (mode === "+" || mode === "-") sign = mode;
      const hasArgument = this.rankModes + this.modesWithArgument + (sign === "+" ? this.modesWithArgumentWhenSet : "");
      if (hasArgument.includes(mode)) changes.push(sign + mode);
    }
    return changes;
  }
}
