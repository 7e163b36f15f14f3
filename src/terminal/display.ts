/** A consumer of the screen's feed: the line screen, or raw output. */
export interface Display {
  /** There is something new to write. */
  wake(): void;
  /** Resolves when the feed has ended and all of it is written. */
  readonly drained: Promise<void>;
  /** Says something now, ahead of any backlog. */
  tell(text: string, warning: boolean): void;
  /** Leaves out the lines that are still waiting, and any yet to come. */
  skipRest(): void;
}
