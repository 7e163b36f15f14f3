// Holds the events that a slow consumer is not yet ready for, so that their producer can go on reading its socket.
// Events are packed in pages, which are buffers of 1 MiB. The oldest few pages wait in memory. The rest are "spilled"
// to temporary files, and are read back shortly before their turn.

import { reason } from "../base/failure.ts";
import { formatSize } from "../base/units.ts";
import { borrow } from "../text/byte-sink.ts";
import type { Page, PagePool } from "./page.ts";
import type { SpillFile } from "./spill-file.ts";

/** This many of the oldest pages are never spilled, as they are the next to go out. More would cost 1 MiB each. */
const RESIDENT_PAGES = 5;
/** A spilled page is read back once it is among this many oldest, so that one is being read while another goes out. */
const READ_AHEAD_PAGES = 2;
/** With this many pages in memory, spilling is not keeping up, and the producer must wait. This bounds the memory. */
const MAX_MEMORY_PAGES = 10;
/** A disk that takes this long over a page is worth a warning. A shorter time would warn of mere hiccups. */
const SLOW_FILE_MS = 500;

/** Says that the producer must wait. */
export interface Pressure {
  /** The reason, for the user. There is none if the wait should last only a few milliseconds. */
  warning?: string;
}

/** One page's worth of bytes. They are in `slice` or in `page`, and if in neither, then on disk. */
interface BacklogEntry {
  length: number;
  /** A part of an event that is larger than a page. It is copied only when it has to be, and is then given back. */
  slice?: { bytes: Buffer; giveBack: () => void };
  page?: Page;
  /** Where the bytes were written, if they have been spilled. */
  spilled?: { file: SpillFile; position: number };
}

/** A first-in, first-out queue of pages. No method waits for the disk. */
export class Backlog {
  /** The oldest is first. */
  private readonly entries: BacklogEntry[] = [];
  private totalBytes = 0;
  private pagesInMemory = 0;
  /** How many entries are still slices. The producer must wait until there are none, as each holds a large buffer. */
  private sliceCount = 0;

  /** The file that the next spilled page goes to. */
  private file: SpillFile | undefined;
  /** Why the latest spill failed, if it did. */
  private spillError: string | undefined;
  /** The entry whose page is being written to disk, and so must not be handed out. */
  private beingSpilled: BacklogEntry | undefined;
  /** The loop in `movePages` is running. */
  private movingPages = false;
  /** The present step of that loop has lasted for SLOW_FILE_MS. */
  private diskIsSlow = false;

  constructor(
    /** At this many bytes, in memory and on disk together, the producer is told to wait. */
    private readonly limit: number,
    private readonly pool: PagePool,
    /** Called when `shift` or `pressure` may have a new answer because of the disk. */
    private readonly changed: () => void,
  ) {}

  get empty(): boolean {
    return this.entries.length === 0;
  }

  /** Undefined while the producer may go on. This is only advice: `push` never refuses a page. */
  get pressure(): Pressure | undefined {
    if (!this.empty && this.totalBytes >= this.limit) {
      return { warning: `its backlog has reached ${formatSize(this.limit)} (--max-backlog)` };
    }
    if (this.pagesInMemory < MAX_MEMORY_PAGES && this.sliceCount === 0) return undefined;
    if (this.spillError) return { warning: `no temporary file can be written (${this.spillError})` };
    return this.diskIsSlow ? { warning: "its temporary file is too slow" } : {};
  }

  /** Adds a page, which belongs to the backlog from now on. */
  push(page: Page): void {
    this.entries.push({ page, length: page.length });
    this.totalBytes += page.length;
    this.pagesInMemory++;
    void this.movePages();
  }

  /** Adds up to a page's worth of a large event. The bytes are borrowed, and not copied at once. */
  pushSlice(bytes: Buffer): void {
    this.entries.push({ slice: { bytes, giveBack: borrow(bytes) }, length: bytes.length });
    this.totalBytes += bytes.length;
    this.sliceCount++;
    void this.movePages();
  }

  /** Takes the oldest page. Returns undefined if there is none, or if that page is on disk or on its way there. */
  shift(): Page | undefined {
    const entry = this.entries[0];
    if (!entry?.page || entry === this.beingSpilled) return undefined;

    this.entries.shift();
    this.totalBytes -= entry.length;
    this.pagesInMemory--;
    void this.movePages();
    return entry.page;
  }

  /**
   * Brings the oldest entries into pages, and sends the newest to disk, until all are where they belong. There is one
   * disk operation at a time, and it is asynchronous, because a slow disk must not stall the socket.
   */
  private async movePages(): Promise<void> {
    for (const entry of this.entries.slice(0, RESIDENT_PAGES)) this.copySliceToPage(entry);
    if (this.movingPages) return;

    this.movingPages = true;
    while (true) {
      const toReadBack = this.nextToReadBack();
      const toSpill = this.nextToSpill();
      if (!toReadBack && !toSpill) break;

      const watchdog = setTimeout(() => this.setDiskIsSlow(true), SLOW_FILE_MS);
      if (toReadBack) await this.readBack(toReadBack);
      const spilled = toSpill ? await this.spill(toSpill) : false;
      clearTimeout(watchdog);
      this.setDiskIsSlow(false);

      // To try a failed spill again at once would spin. The next `push` or `shift` tries again. But the loop must go
      // on if the consumer has meanwhile come to need a page from disk.
      const madeProgress = spilled || toReadBack !== undefined;
      if (!madeProgress && !this.nextToReadBack()) break;
    }
    this.movingPages = false;
  }

  private setDiskIsSlow(isSlow: boolean): void {
    this.diskIsSlow = isSlow;
    this.changed();
  }

  private nextToReadBack(): BacklogEntry | undefined {
    return this.entries.slice(0, READ_AHEAD_PAGES).find((entry) => !entry.page);
  }

  /** The newest entry that is in memory and need not be, as it has the longest to wait. */
  private nextToSpill(): BacklogEntry | undefined {
    return this.entries.findLast((entry, index) => index >= RESIDENT_PAGES && (entry.page ?? entry.slice));
  }

  /** Does nothing unless the entry is a slice. */
  private copySliceToPage(entry: BacklogEntry): void {
    const { slice } = entry;
    if (!slice) return;

    const page = this.pool.take();
    page.length = slice.bytes.copy(new Uint8Array(page.buffer));
    entry.page = page;
    this.pagesInMemory++;

    slice.giveBack();
    entry.slice = undefined;
    this.sliceCount--;
  }

  private async readBack(entry: BacklogEntry): Promise<void> {
    const page = this.pool.take();
    await entry.spilled?.file.take(entry.spilled.position, new Uint8Array(page.buffer, 0, entry.length));
    page.length = entry.length;
    entry.page = page;
    this.pagesInMemory++;
  }

  /** Moves an entry to disk. If that fails, the entry stays in memory, and this returns false. */
  private async spill(entry: BacklogEntry): Promise<boolean> {
    this.copySliceToPage(entry);
    const { page } = entry;
    // The consumer may have taken the entry while another was being read back.
    if (!page || !this.entries.includes(entry)) return true;

    this.beingSpilled = entry;
    try {
      if (!this.file?.hasRoom) {
        const { SpillFile } = await import("./spill-file.ts");
        this.file = await SpillFile.create();
      }
      const { file } = this;
      const position = await file.append(new Uint8Array(page.buffer, 0, entry.length));

      entry.spilled = { file, position };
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
