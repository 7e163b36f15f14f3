// A flood of lines, and a reader that does not take them, for the tests of what confab does when it falls behind.
import { closeSync, constants, existsSync, openSync } from "node:fs";
import { dataOf, digest, fifo, numbered, onCleanUp, until } from "./basics.ts";
import { Program } from "./program.ts";

/** Far more than the kernel's buffers and the backlog's memory hold together. */
export const COUNT = 600_000;
export const FLOOD = numbered(COUNT);
export const recorded = (all) => digest(dataOf(all, "recv").join(""));
export const hasLine = (path, number) => () =>
  existsSync(path) &&
  Bun.file(path)
    .slice(-1000)
    .text()
    .then((tail) => tail.includes(`${number} x`));

/** A stdout that nobody reads until `read` is called. */
export function stuckPipe() {
  const path = fifo();
  const keeper = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const stdout = openSync(path, "w");
  onCleanUp(() => closeSync(keeper));
  const read = async () => {
    const cat = new Program(["cat", path]);
    await until(() => cat.chunks.length > 0);
    closeSync(stdout);
    return cat;
  };
  return { stdout, read };
}
