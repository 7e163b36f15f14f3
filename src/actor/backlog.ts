import { reason } from "../base/failure.ts";
import { formatSize } from "../base/units.ts";
import { borrow } from "../text/byte-sink.ts";
import type { Page, PagePool } from "./page.ts";
import type { SpillFile } from "./spill-file.ts";

/** The oldest pages stay in memory, as they are the next to go out. */
const RESIDENT_PAGES = 5;
/** With this many in memory, the temporary file is not keeping up, and the producer must wait. */
const MAX_MEMORY_PAGES = 10;

/** A temporary file that takes this long over one page is worth a warning. */
const SLOW_FILE_MS = 500;

/** The producer must wait. A wait of a few milliseconds has no `warning`. */
export interface Pressure {
  warning?: string;
}

interface Entry {
  length: number;
  page?: Page;
  /** A slice of a large event, which is put in a page only when its turn is near. */
  slice?: { bytes: Buffer; giveBack: () => void };
  spilled?: { file: SpillFile; position: number };
}

/** Full pages that wait for credit, in order: in memory first, then in temporary files. */
export class Backlog {
  private readonly entries: Entry[] = [];
  private bytes = 0;
  private pagesInMemory = 0;
  private slices = 0;
  private file: SpillFile | undefined;
  private spillError: string | undefined;
  private working = false;
  private slow = false;
  private beingSpilled: Entry | undefined;

  constructor(
    private readonly limit: number,
    private readonly pool: PagePool,
    /** Called when a page has moved to or from the disk. */
    private readonly changed: () => void,
  ) {}

  get empty(): boolean {
    return this.entries.length === 0;
  }

  get pressure(): Pressure | undefined {
    if (!this.empty && this.bytes >= this.limit)
      return { warning: `its backlog has reached ${formatSize(this.limit)} (--max-backlog)` };
    if (this.pagesInMemory < MAX_MEMORY_PAGES && this.slices === 0) return undefined;
    if (this.spillError) return { warning: `no temporary file can be written (${this.spillError})` };
    return this.slow ? { warning: "its temporary file is too slow" } : {};
  }

  push(page: Page): void {
    this.entries.push({ page, length: page.length });
    this.bytes += page.length;
    this.pagesInMemory++;
    void this.work();
  }

  pushSlice(bytes: Buffer): void {
    this.entries.push({ slice: { bytes, giveBack: borrow(bytes) }, length: bytes.length });
    this.bytes += bytes.length;
    this.slices++;
    void this.work();
  }

  /** The oldest page, unless it has yet to be read back. */
  shift(): Page | undefined {
    const entry = this.entries[0];
    if (!entry?.page || entry === this.beingSpilled) return undefined;
    this.entries.shift();
    this.bytes -= entry.length;
    this.pagesInMemory--;
    void this.work();
    return entry.page;
  }

  /** One disk operation at a time, and never on this thread: a slow disk must not stall the socket. */
  private async work(): Promise<void> {
    for (const entry of this.entries.slice(0, RESIDENT_PAGES)) this.putInPage(entry);
    if (this.working) return;
    this.working = true;
    for (let moved = true; moved; ) {
      const wanted = this.entries.slice(0, 2).find((entry) => !entry.page);
      const surplus = this.entries.findLast((entry, index) => (entry.page ?? entry.slice) && index >= RESIDENT_PAGES);
      if (!wanted && !surplus) break;
      const watchdog = setTimeout(() => {
        this.slow = true;
        this.changed();
      }, SLOW_FILE_MS);
      if (wanted) await this.readBack(wanted);
      moved = (surplus !== undefined && (await this.spill(surplus))) || wanted !== undefined;
      clearTimeout(watchdog);
      this.slow = false;
      this.changed();
      // A failed spill ends the round, unless the consumer has since come to need a page.
      moved ||= this.entries.slice(0, 2).some((entry) => !entry.page);
    }
    this.working = false;
  }

  private putInPage(entry: Entry): void {
    if (!entry.slice) return;
    entry.page = this.pool.take();
    entry.page.length = entry.slice.bytes.copy(new Uint8Array(entry.page.buffer));
    entry.slice.giveBack();
    entry.slice = undefined;
    this.slices--;
    this.pagesInMemory++;
  }

  private async readBack(entry: Entry): Promise<void> {
    const page = this.pool.take();
    await entry.spilled?.file.take(entry.spilled.position, new Uint8Array(page.buffer, 0, entry.length));
    page.length = entry.length;
    entry.page = page;
    this.pagesInMemory++;
  }

  private async spill(entry: Entry): Promise<boolean> {
    this.putInPage(entry);
    const page = entry.page;
    if (!page || !this.entries.includes(entry)) return true;
    this.beingSpilled = entry;
    try {
      if (!this.file?.hasRoom) this.file = await (await import("./spill-file.ts")).SpillFile.create();
      entry.spilled = {
        file: this.file,
        position: await this.file.append(new Uint8Array(page.buffer, 0, entry.length)),
      };
      entry.page = undefined;
      this.pagesInMemory--;
      this.pool.give(page);
      this.spillError = undefined;
    } catch (error) {
      this.spillError = reason(error);
    }
    this.beingSpilled = undefined;
    return this.spillError === undefined;
  }
}
