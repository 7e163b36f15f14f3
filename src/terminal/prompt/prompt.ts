import type { PromptRequest } from "../../actor/messages.ts";
import type { Settings } from "../../actor/settings.ts";
import { isListener } from "../../actor/settings.ts";
import { formatAddress } from "../../base/address.ts";
import { localFailure, reason } from "../../base/failure.ts";
import { PROTOCOLS, protocolNamed } from "../../wire/protocols/index.ts";
import type { PromptView } from "../footer.ts";
import type { Screen } from "../screen.ts";
import { COMMANDS, type Outcome, runCommand } from "./commands.ts";
import { complete, type EditorState, EMPTY, MAX_INPUT_LENGTH, pressKey, typeText } from "./editor.ts";
import type { History } from "./history.ts";

const LABELS = { line: "confab> ", command: "command> ", secret: "secret> " };

export interface PromptActions {
  request(request: PromptRequest): void;
  quit(): void;
}

/** What the keys mean: the line prompt, the command prompt behind Ctrl-], and the prompt for a secret. */
export class Prompt {
  private mode: keyof typeof LABELS = "line";
  private state: EditorState = EMPTY;
  /** The line that was being typed when the command prompt opened. */
  private setAside: EditorState = EMPTY;
  private overlong = false;
  /** The server has asked for a password, so the next line is one. */
  private hidden = false;
  private prefix = "";
  /** The secret that is being asked for is this user's password. */
  private user: string | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly screen: Screen,
    private readonly history: History,
    private readonly actions: PromptActions,
  ) {}

  view(): PromptView {
    const { text, cursor, search } = this.state;
    const label = search
      ? `(${search.found ? "" : "failed "}reverse-i-search)'${search.query}': `
      : LABELS[this.mode] + this.lead;
    if (this.isSecret) return { before: this.user === undefined ? LABELS.secret : "password> ", after: "" };
    const shown =
      this.mode === "command"
        ? text.replace(/^(\s*secret\s+)(.*)/is, (_, lead, secret) => lead + "*".repeat(secret.length))
        : text;
    return { before: label + shown.slice(0, cursor), after: shown.slice(cursor) };
  }

  /** What has been typed in hiding stays hidden, even if the server stops asking. */
  hide(asking: boolean): void {
    this.hidden = asking || (this.hidden && (this.mode === "line" ? this.state : this.setAside).text !== "");
    this.screen.redraw();
  }

  /** The history has lines as they were sent, so one from there may have its prefix already. */
  private get lead(): string {
    const { text, recalled } = this.state;
    return this.mode !== "line" || (recalled > 0 && text.startsWith(this.prefix)) ? "" : this.prefix;
  }

  private get isSecret(): boolean {
    return this.mode === "secret" || (this.mode === "line" && this.hidden);
  }

  type(text: string): void {
    const state = typeText(this.state, text, this.recallable());
    if (state.text.length + text.length > MAX_INPUT_LENGTH && state.text.length === this.state.text.length)
      this.overlong = true;
    this.state = state;
  }

  press(name: string): void {
    // Only a message can hold a newline.
    if (name === "alt-enter" && this.settings.target.websocket && this.mode === "line" && !this.isSecret)
      this.type("\n");
    else if (name === "enter" || name === "alt-enter") this.enter();
    else if (name === "tab") this.tab();
    else if (name === "ctrl-]") this.switchTo(this.mode === "line" ? "command" : "line");
    else if (name === "ctrl-l") this.screen.clear();
    else if (name === "ctrl-c") this.abandon();
    else if (name !== "ctrl-d" || this.state.text !== "" || this.state.search)
      this.state = pressKey(this.state, name, this.recallable());
    else if (this.mode === "line") this.actions.quit();
    else this.switchTo("line");
  }

  private recallable(): History["entries"] {
    return this.mode === "line" && !this.hidden ? this.history.entries : [];
  }

  private switchTo(mode: keyof typeof LABELS): void {
    if (this.mode === "line") this.setAside = this.state;
    this.state = mode === "line" ? this.setAside : EMPTY;
    this.mode = mode;
    this.user = undefined;
  }

  private take(): string {
    const { text, killed } = this.state;
    this.state = this.isSecret ? EMPTY : { ...EMPTY, killed };
    if (this.mode === "line") this.hidden = false;
    this.overlong = false;
    this.switchTo("line");
    return text;
  }

  private abandon(): void {
    const interrupts =
      this.settings.traffic.telnet === "terminal" && this.mode === "line" && !this.state.text && !this.state.search;
    this.take();
    // Every server passes the key itself to its terminal, and not every one knows Telnet's own interrupt.
    if (interrupts) this.actions.request({ type: "hex", bytes: Uint8Array.of(3) });
    else this.screen.print("^C\n");
  }

  private enter(): void {
    const { mode, overlong, state, isSecret, lead, user } = this;
    const text = this.take();
    if (overlong) {
      this.screen.tell(
        `the prompt takes ${MAX_INPUT_LENGTH} characters at most: the line was not sent; pipe it in instead`,
        true,
      );
    } else if (user !== undefined) this.actions.request({ type: "login", user, password: text || undefined });
    else if (isSecret) this.actions.request({ type: "secret", text });
    else if (mode === "line") this.send(lead, this.history.unmasked(text, state.recalled));
    else if (text.trim()) this.command(text);
  }

  private send(lead: string, text: string | undefined): void {
    if (text === undefined) {
      this.screen.tell("the line was not sent: its stars stand for a masked secret, so type the secret again", true);
      return;
    }
    this.history.add(lead + text);
    this.actions.request({ type: "line", text: lead + text });
  }

  private command(line: string): void {
    // The command is about to be typed again, and must not go to the server.
    const refuse = (error: unknown): void => {
      if (this.mode === "line") this.switchTo("command");
      this.screen.tell(reason(error), true);
    };
    try {
      // Not awaited where it need not be: the next keys may be the secret that this command asks for.
      const outcome = runCommand(line, this.settings.traffic.encoding);
      if (outcome instanceof Promise) outcome.then((ready) => this.carryOut(ready), refuse);
      else this.carryOut(outcome);
    } catch (error) {
      refuse(error);
    }
  }

  private carryOut(outcome: Outcome): void {
    if (outcome.type === "say") this.screen.tell(outcome.text, false);
    else if (outcome.type === "ask-secret") this.askSecret(outcome.user);
    else if (outcome.type === "prefix") this.prefix = outcome.text;
    else if (outcome.type === "highlight")
      this.screen.tell(this.screen.scroll.presenter.highlights.change(outcome.pattern), false);
    else if (outcome.type === "quit") this.actions.quit();
    else if (outcome.type === "filter")
      this.screen.tell(this.screen.scroll.presenter.filter.change(outcome.kind, outcome.pattern), false);
    else this.actions.request(outcome);
  }

  private askSecret(user: string | undefined): void {
    const { protocol } = this.settings.traffic;
    const listen = isListener(this.settings.role);
    if (user !== undefined && (listen || !protocolNamed(protocol)?.login))
      throw localFailure("login is for a client with a protocol that has one; connect with a URL such as imap://HOST");
    this.switchTo("secret");
    this.user = user;
  }

  private tab(): void {
    const verbs = this.mode === "line" ? protocolNamed(this.settings.traffic.protocol)?.verbs : undefined;
    const words = this.mode === "command" ? COMMANDS.map(({ name }) => name) : verbs;
    if (!words || this.state.search || this.isSecret) {
      this.type("\t");
      return;
    }
    const { state, choices } = complete(this.state, words);
    this.state = state;
    if (choices.length > 0) this.screen.tell(choices.join(" "), false);
  }
}

const TELNET_PORT = 23;

/** How to leave, and on a well-known port, the URL that would tell confab more. */
export function welcomeFor({ target, traffic, role }: Pick<Settings, "target" | "traffic" | "role">): string {
  const { websocket, endpoint, tls } = target;
  const { protocol, telnet } = traffic;
  const listen = isListener(role);
  const keys = "Ctrl-D quits, and Ctrl-] opens the command prompt";
  const { host, port } = endpoint.address;
  if (protocol || websocket || telnet || listen || endpoint.datagrams || port === undefined) return keys;
  const secure = tls.start === "at-once";
  const [name, known] =
    Object.entries(PROTOCOLS).find(([, each]) => [each.port, each.tlsPort, each.otherPort].includes(port)) ?? [];
  const scheme = !known
    ? port === TELNET_PORT && "telnet"
    : secure || (port === known.tlsPort && port !== known.port)
      ? `${name}s`
      : name;
  const place = port === known?.otherPort ? formatAddress({ host, port }) : host.includes(":") ? `[${host}]` : host;
  return scheme ? `${keys}; ${scheme}://${place} sets the protocol` : keys;
}
