// Turns an extended key back into what an ordinary terminal sends for it.
//
// Ordinarily Shift-Space is just a space, and Ctrl-A is the byte 1. To let programs tell more keys apart, a terminal can
// send each as a sequence with its modifiers. tmux can be set to do that for every program, and another program may have
// left it switched on. There are two forms:
//
//   ESC [ 27 ; MODIFIERS ; CODE ~                          xterm's modifyOtherKeys, and tmux's default
//   ESC [ CODE : SHIFTED ; MODIFIERS : EVENT ; TEXT u      kitty's keyboard protocol, of which only CODE is required

const XTERM_FORM = /^\x1b\[27;(?<modifiers>\d+);(?<code>\d+)~$/;
const KITTY_FORM =
  /^\x1b\[(?<code>\d+)(?::(?<shifted>\d*)(?::\d*)?)?(?:;(?<modifiers>\d*)(?::(?<event>\d+))?(?:;(?<text>[\d:]+))?)?u$/;

// MODIFIERS is one more than the sum of these. The bits in between are Super, Hyper and Meta.
const SHIFT = 1;
const ALT = 2;
const CTRL = 4;
const CAPS_LOCK = 64;
const NUM_LOCK = 128;
const KEY_RELEASED = "3";

const MAX_CODE_POINT = 0x10ffff;
/** kitty gives keys that are no characters the codes of Unicode's private use area. Its keypad begins with 0 here. */
const PRIVATE_USE = /\p{Co}/u;
const KEYPAD = { firstCode: 57399, faces: "0123456789./*-+\r=" };

/** The modifiers that are held, less the two locks. */
export function heldModifiers(parameter: string | undefined): number {
  return (Number(parameter || 1) - 1) & ~(CAPS_LOCK | NUM_LOCK);
}

/** What an ordinary terminal sends for this key, which is "" if it sends nothing. Undefined if it is no extended key. */
export function ordinaryForm(sequence: string): string | undefined {
  const key = (XTERM_FORM.exec(sequence) ?? KITTY_FORM.exec(sequence))?.groups;
  if (!key) return undefined;
  const modifiers = heldModifiers(key.modifiers);
  if (key.event === KEY_RELEASED || modifiers > (SHIFT | ALT | CTRL)) return "";

  const typed = key.text ? key.text.split(":").map(characterOf).join("") : typedBy(key, modifiers);
  // Escape alone does nothing at the prompt.
  if (typed === "" || typed === "\x1b") return "";
  return (modifiers & ALT ? "\x1b" : "") + (modifiers & CTRL ? withCtrl(typed) : typed);
}

function typedBy({ code = "", shifted, modifiers: parameter }: Record<string, string>, modifiers: number): string {
  if (modifiers & SHIFT && shifted) return characterOf(shifted);
  // kitty gives the code of the small letter, even for a capital.
  const isLocked = ((Number(parameter || 1) - 1) & CAPS_LOCK) !== 0;
  const isCapital = ((modifiers & SHIFT) !== 0) !== isLocked;
  const character = characterOf(code);
  const capital = character.toUpperCase();
  return isCapital && capital.length === character.length ? capital : character;
}

function characterOf(digits: string): string {
  const code = Number(digits);
  const character = code <= MAX_CODE_POINT ? String.fromCodePoint(code) : "";
  if (!character.isWellFormed()) return "";
  return PRIVATE_USE.test(character) ? (KEYPAD.faces[code - KEYPAD.firstCode] ?? "") : character;
}

/** Ctrl clears the upper bits of a letter, and of the signs beside the letters in ASCII. It leaves other keys as they are. */
function withCtrl(character: string): string {
  return /^[ @-_a-z]$/.test(character) ? String.fromCharCode(character.charCodeAt(0) & 0x1f) : character;
}
