// What the keys mean at the prompt. It has three modes: "line" for what goes to the peer, "command" behind Ctrl-], and
// "secret" for a line that is not echoed. editor.ts does the editing, and commands.ts knows the commands.

import type { PromptRequest } from "../../actor/messages.ts";
import type { Settings } from "../../actor/settings.ts";
import { isListener } from "../../actor/settings.ts";
import { formatAddress } from "../../base/address.ts";
import { localFailure, reason } from "../../base/failure.ts";
import { PROTOCOLS, prefixWouldExpose, protocolNamed, protocolOfPort } from "../../wire/protocols/index.ts";
import type { PromptView } from "../footer.ts";
import type { Screen } from "../screen.ts";
import { COMMANDS, type CommandAction, runCommand } from "./commands.ts";
import { complete, type EditorState, EMPTY, MAX_INPUT_LENGTH, pressKey, typeText } from "./editor.ts";
import type { History } from "./history.ts";

const LABELS = { line: "confab> ", command: "command> ", secret: "secret> " };
type PromptMode = keyof typeof LABELS;

const EXPOSED_BY_PREFIX =
  "the line was not sent: it seems to hold a password, which the prefix would send as ordinary text. To send a line without the prefix, press Ctrl-] and type raw LINE";

/**
 * A refused command leaves the command prompt open, and whoever presses Ctrl-] from habit to try again closes it. A login
 * would then go to the peer, and its password after it in the clear. So just then, such a line is taken for the command.
 */
const LOGIN_COMMAND = /^\s*login\s+\S+\s*$/i;

/** The byte that Ctrl-C sends. */
const ETX = 3;

/** What the prompt can ask of the rest of confab. */
export interface PromptActions {
  /** Passes a request to the network worker. */
  request(request: PromptRequest): void;
  quit(): void;
}

/** Holds what is being typed, and acts on it at Enter. */
export class Prompt {
  private mode: PromptMode = "line";
  private state: EditorState = EMPTY;
  /** The line that was being typed when the command prompt opened. */
  private lineSetAside: EditorState = EMPTY;
  /** Some of this line was refused for its length, so what is left of it must not be sent. */
  private overlong = false;
  /** The server has asked for a password, so the next line is one. */
  private serverWantsPassword = false;
  /** What the `prefix` command puts before each line. */
  private prefix = "";
  /** The secret that is being asked for is this user's password. */
  private loginUser: string | undefined;
  /** The last thing that was entered is a command, and it was refused. */
  private commandWasRefused = false;

  constructor(
    private readonly settings: Settings,
    private readonly screen: Screen,
    private readonly history: History,
    private readonly actions: PromptActions,
  ) {}

  /** The prompt as the screen should draw it. */
  view(): PromptView {
    if (this.isSecret) return { before: this.loginUser === undefined ? LABELS.secret : "password> ", after: "" };

    const { text, cursor, search } = this.state;
    const label = search
      ? `(${search.found ? "" : "failed "}reverse-i-search)'${search.query}': `
      : LABELS[this.mode] + this.prefixToAdd;
    const shown = this.mode === "command" ? maskSecretCommand(text) : text;
    return { before: label + shown.slice(0, cursor), after: shown.slice(cursor) };
  }

  /**
   * Call this when the server begins or stops asking for a password. If it stops when some of the password has been
   * typed, the line stays hidden, or that much would appear on the screen.
   */
  setPasswordPrompt(asking: boolean): void {
    const line = this.mode === "line" ? this.state : this.lineSetAside;
    const hasTypedPassword = this.serverWantsPassword && line.text !== "";
    this.serverWantsPassword = asking || hasTypedPassword;
    this.screen.redraw();
  }

  /** The history has lines as they were sent, so a recalled line may have the prefix already. */
  private get prefixToAdd(): string {
    const { text, recalled } = this.state;
    const hasPrefix = recalled > 0 && text.startsWith(this.prefix);
    return this.mode === "line" && !hasPrefix ? this.prefix : "";
  }

  private get isSecret(): boolean {
    return this.mode === "secret" || (this.mode === "line" && this.serverWantsPassword);
  }

  /** Takes typed or pasted text. */
  type(text: string): void {
    const state = typeText(this.state, text, this.recallable());
    const wasRefused = state.text.length === this.state.text.length;
    if (wasRefused && state.text.length + text.length > MAX_INPUT_LENGTH) this.overlong = true;
    this.state = state;
  }

  /** Takes a key, named as in keys.ts. */
  press(name: string): void {
    // On a stream, a newline would end the line. Only a WebSocket message can hold one.
    const takesNewline = this.settings.target.websocket && this.mode === "line" && !this.isSecret;
    if (name === "alt-enter" && takesNewline) this.type("\n");
    else if (name === "enter" || name === "alt-enter") this.pressEnter();
    else if (name === "tab") this.pressTab();
    else if (name === "ctrl-]") this.switchTo(this.mode === "line" ? "command" : "line");
    else if (name === "ctrl-l") this.screen.clear();
    else if (name === "ctrl-c") this.pressCtrlC();
    else if (name === "ctrl-d" && this.isEmpty) this.leaveMode();
    else this.state = pressKey(this.state, name, this.recallable());
  }

  private get isEmpty(): boolean {
    return this.state.text === "" && !this.state.search;
  }

  /** Goes back to the line prompt, or from there, quits. */
  private leaveMode(): void {
    if (this.mode === "line") this.actions.quit();
    else this.switchTo("line");
  }

  /** The history that Up and Ctrl-R may use. A command or a secret has none. */
  private recallable(): History["entries"] {
    return this.mode === "line" && !this.serverWantsPassword ? this.history.entries : [];
  }

  private switchTo(mode: PromptMode): void {
    if (this.mode === "line") this.lineSetAside = this.state;
    this.state = mode === "line" ? this.lineSetAside : EMPTY;
    this.mode = mode;
    this.loginUser = undefined;
  }

  /** Returns the text, empties the editor, and goes back to the line prompt. */
  private takeText(): string {
    const { text, killed } = this.state;
    // Killed text is kept for Ctrl-Y, unless it was a part of a secret.
    this.state = this.isSecret ? EMPTY : { ...EMPTY, killed };
    if (this.mode === "line") this.serverWantsPassword = false;
    this.overlong = false;
    this.switchTo("line");
    return text;
  }

  /** Ctrl-C drops what was typed. At an empty prompt in a Telnet session, it interrupts the remote program. */
  private pressCtrlC(): void {
    const interrupts = this.settings.traffic.telnet === "terminal" && this.mode === "line" && this.isEmpty;
    this.takeText();
    // Not every server knows Telnet's own Interrupt Process, but each passes the key's byte on to its terminal.
    if (interrupts) this.actions.request({ type: "hex", bytes: Uint8Array.of(ETX) });
    else this.screen.print("^C\n");
  }

  private pressEnter(): void {
    // These are read first, because taking the text resets them.
    const { mode, overlong, state, isSecret, prefixToAdd, loginUser: user } = this;
    const text = this.takeText();
    const isRetypedLogin = this.commandWasRefused && this.canLogIn && LOGIN_COMMAND.test(text);
    this.commandWasRefused = false;
    if (overlong) {
      this.screen.tell(
        `the prompt takes ${MAX_INPUT_LENGTH} characters at most: the line was not sent; pipe it in instead`,
        true,
      );
    } else if (user !== undefined) this.actions.request({ type: "login", user, password: text || undefined });
    else if (isSecret) this.actions.request({ type: "secret", text });
    else if (mode === "line" && !isRetypedLogin) this.send(prefixToAdd, this.history.unmasked(text, state.recalled));
    else if (text.trim()) this.enterCommand(text);
  }

  /** `text` is undefined for a recalled line whose secret the history cannot put back. */
  private send(prefix: string, text: string | undefined): void {
    if (text === undefined) {
      this.screen.tell("the line was not sent: its stars stand for a masked secret, so type the secret again", true);
      return;
    }
    if (prefixWouldExpose(this.settings.secrets.protocol, prefix, text)) {
      this.screen.tell(EXPOSED_BY_PREFIX, true);
      return;
    }
    this.history.add(prefix + text);
    this.actions.request({ type: "line", text: prefix + text });
  }

  private enterCommand(line: string): void {
    // After a mistake, the user will type the command again. The command prompt reopens, or that would go to the peer.
    const refuse = (error: unknown): void => {
      if (this.mode === "line") this.switchTo("command");
      this.commandWasRefused = true;
      this.screen.tell(reason(error), true);
    };
    try {
      // The action is carried out at once if it can be. The next keys of the same read may be the secret that this
      // command asks for, and after an await they would already have gone to the line prompt.
      const action = runCommand(line, this.settings.traffic.encoding);
      if (action instanceof Promise) action.then((ready) => this.carryOut(ready), refuse);
      else this.carryOut(action);
    } catch (error) {
      refuse(error);
    }
  }

  private carryOut(action: CommandAction): void {
    const { highlights, filter } = this.screen.scroll.presenter;
    if (action.type === "say") this.screen.tell(action.text, false);
    else if (action.type === "ask-secret") this.askSecret(action.user);
    else if (action.type === "prefix") this.prefix = action.text;
    else if (action.type === "raw") this.send("", action.text);
    else if (action.type === "highlight") this.screen.tell(highlights.change(action.pattern), false);
    else if (action.type === "filter") this.screen.tell(filter.change(action.kind, action.pattern), false);
    else if (action.type === "quit") this.actions.quit();
    else this.actions.request(action);
  }

  private get canLogIn(): boolean {
    const { role, traffic } = this.settings;
    return !isListener(role) && protocolNamed(traffic.protocol)?.login !== undefined;
  }

  private askSecret(user: string | undefined): void {
    if (user !== undefined && !this.canLogIn)
      throw localFailure("login is for a client with a protocol that has one; connect with a URL such as imap://HOST");
    this.switchTo("secret");
    this.loginUser = user;
  }

  /** Completes a command's name or a verb of the protocol. With nothing to complete from, a tab is just text. */
  private pressTab(): void {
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

/** Shows the text of `secret TEXT` as stars, one for each UTF-16 unit, so that the cursor's index still holds. */
function maskSecretCommand(line: string): string {
  return line.replace(/^(\s*secret\s+)(.*)/is, (_, command, secret) => command + "*".repeat(secret.length));
}

/** The port of RFC 854. */
const TELNET_PORT = 23;

/** The hint after connecting: how to leave, and on a well-known port, the URL that would set the protocol. */
export function welcomeFor({ target, traffic, role }: Pick<Settings, "target" | "traffic" | "role">): string {
  const keys = "Ctrl-D quits, and Ctrl-] opens the command prompt";
  const { websocket, endpoint, tls } = target;
  const { host, port } = endpoint.address;
  const hasProtocol = traffic.protocol || traffic.telnet || websocket;
  if (hasProtocol || isListener(role) || endpoint.datagrams || port === undefined) return keys;

  const url = urlForPort(host, port, tls.start === "at-once");
  return url ? `${keys}; ${url} sets the protocol` : keys;
}

/** The URL of the protocol that usually has this port, if there is one. */
function urlForPort(host: string, port: number, usesTls: boolean): string | undefined {
  const urlHost = host.includes(":") ? `[${host}]` : host;
  const name = protocolOfPort(port);
  if (!name) return port === TELNET_PORT ? `telnet://${urlHost}` : undefined;

  const protocol = PROTOCOLS[name];
  const isTlsOnlyPort = port === protocol.tlsPort && port !== protocol.port;
  const scheme = usesTls || isTlsOnlyPort ? `${name}s` : name;
  // A scheme implies its usual port, so only the other one is written out.
  return `${scheme}://${port === protocol.otherPort ? formatAddress({ host, port }) : urlHost}`;
}
