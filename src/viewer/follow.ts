import { localFailure } from "../base/failure.ts";
import type { Cursor } from "./cursor.ts";
import { COMPRESSED, filesNamed, isDated, isPipe, type Source, sourceAt, type Wanted } from "./sources.ts";

/** A pattern's folder is listed this often at most. */
const LISTING_MS = 500;

/** The files behind one name on the command line. Under --follow, more may come: a new day's, or one after a rotation. */
export class Series {
  private readonly dated: boolean;
  private readonly seen = new Set<string>();
  private upcoming: string[] = [];
  private listedAt = 0;
  private followed: Cursor | undefined;

  constructor(
    private readonly name: string,
    private readonly follow: boolean,
  ) {
    this.dated = isDated(name);
  }

  /** Whether there can ever be more, once the first sources have ended. */
  get endless(): boolean {
    return this.follow && (this.dated || (!isPipe(this.name) && !this.followed?.ended));
  }

  /** The sources that have not been given out yet. */
  async sources(wanted: Wanted): Promise<Source[]> {
    if (this.followed && !this.followed.ended) return [];
    if (this.dated) this.list();
    const paths = this.dated ? this.upcoming.splice(0) : [this.name];
    if (paths.length === 0 && !this.follow) throw localFailure(`no file matches ${this.name}`);
    const sources: Source[] = [];
    for (const path of paths) {
      const follows = this.follow && path === paths.at(-1);
      const source = await sourceAt(path, wanted, follows ? () => !this.dated || this.list() === 0 : undefined);
      const open = (): Cursor => {
        this.followed = source?.open();
        return this.followed as Cursor;
      };
      if (source) sources.push(follows ? { ...source, open } : source);
    }
    return sources;
  }

  /** Returns how many new files there are. One that was only compressed is not new. */
  private list(): number {
    if (Date.now() - this.listedAt < LISTING_MS) return this.upcoming.length;
    this.listedAt = Date.now();
    for (const path of filesNamed(this.name)) {
      const stem = path.replace(COMPRESSED, "");
      if (!this.seen.has(stem)) this.upcoming.push(path);
      this.seen.add(stem);
    }
    return this.upcoming.length;
  }
}
