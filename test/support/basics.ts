import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const PATIENCE_MS = Number(process.env.CONFAB_PATIENCE_MS ?? 40_000);

const cleanups = [];
let testsEnded = 0;

export function onCleanUp(action) {
  cleanups.push(action);
}

export async function cleanUp() {
  testsEnded++;
  for (const action of cleanups.splice(0).reverse()) await action();
}

/** Waits for a condition, and returns its value. `context` says what things looked like if it never holds. */
export async function until(condition, context = () => "") {
  const [deadline, ownTest] = [Date.now() + PATIENCE_MS, testsEnded];
  for (;;) {
    // A test's server may still be waiting when the test ends, and must not fail a later one.
    if (ownTest !== testsEnded) return new Promise(() => {});
    const value = await condition();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`never true: ${condition}\n${String(context()).slice(-3000)}`);
    await Bun.sleep(3);
  }
}

export function tempDir() {
  const path = mkdtempSync(join(tmpdir(), "cf-"));
  onCleanUp(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

export function tempPath(name = "file") {
  return join(tempDir(), name);
}

export function tempFile(contents, name = "file") {
  const path = tempPath(name);
  writeFileSync(path, contents);
  return path;
}

export function fifo() {
  const path = tempPath("fifo");
  Bun.spawnSync(["mkfifo", path]);
  return path;
}

export function readText(path) {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

/** The complete lines of a transcript, parsed. */
export function eventsIn(text) {
  return text
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

export const events = (path) => eventsIn(readText(path));
export const dataOf = (all, kind) => all.filter(({ event }) => event === kind).map(({ data }) => data);
export const kindsOf = (all) => all.map(({ event }) => event);
export const bytes = (latin1) => Buffer.from(latin1, "latin1");

/** Numbered lines of 100 bytes. */
export function numbered(count, from = 0) {
  return Array.from(
    { length: count },
    (_, index) => `${String(from + index).padStart(9, "0")} ${"x".repeat(89)}\n`,
  ).join("");
}

export function noise(length) {
  return Buffer.from(crypto.getRandomValues(new Uint8Array(length)));
}

/** Compares large texts without printing them. */
export const digest = (data) => `${data.length} ${Bun.hash(data)}`;

/** The ways that people's editors save the same lines. */
export function savedForms(lines) {
  const text = `${lines.join("\n")}\n`;
  const crlf = text.replaceAll("\n", "\r\n");
  return {
    clean: Buffer.from(text),
    "BOM and CRLF": Buffer.from(`\ufeff${crlf}`),
    "no final newline": Buffer.from(text.slice(0, -1)),
    "UTF-16LE": Buffer.from(`\ufeff${crlf}`, "utf16le"),
    "UTF-16BE": Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  };
}
