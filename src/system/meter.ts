/** Says how much of what was written to a link has reached the peer. */
export interface Meter {
  /** False where the system cannot tell. Then `acknowledged` is only what the kernel took. */
  exact: boolean;
  /** `flushed` is how many bytes have had their writes called back. */
  acknowledged(flushed: number): number;
  /** False once the kernel has given the connection up. The runtime does not say so after the peer's end. */
  alive(): boolean;
  close(): void;
}

/** For Unix sockets, where a write puts the bytes in the peer's queue, and datagrams, which nobody acknowledges. */
export const DIRECT_METER: Meter = { exact: true, acknowledged: (flushed) => flushed, alive: () => true, close() {} };
export const BLIND_METER: Meter = { ...DIRECT_METER, exact: false };
