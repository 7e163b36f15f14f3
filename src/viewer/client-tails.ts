// In the transcript of a listener with many clients, the record of a line goes on after its data:
//
//   ..."data":"disk full\n","conn":3,"peer_ip":"192.0.2.7","peer_port":40312}
//                          |<------------------- the tail ------------------>|
//
// A client's tail is the same in all of its records, so the fast parser has it parsed once, and then only compared.
import { viewOf } from "../text/byte-sink.ts";
import { LF } from "../text/run.ts";
import type { RecordFields } from "./record.ts";

/** Older releases wrote no address. An address that has an escape or is not ASCII is left to JSON.parse. */
const TAIL = /^,"conn":(?:[1-9]\d*)(?:,"peer_ip":"[ !#-[\]-~]*"(?:,"peer_port":(?:0|[1-9]\d*))?)?\}\n$/;
const TAIL_START = Buffer.from('","conn":');
/** Room for the path of a Unix socket, which is the longest address. */
const MAX_TAIL_BYTES = 256;
/** When this many tails are known, all are forgotten. It is ten times the default of -m. */
const MAX_KNOWN_TAILS = 1000;
const QUOTE = 0x22;
const WORD_BYTES = 8;

interface Tail {
  bytes: DataView;
  length: number;
  fields: RecordFields;
}

/** Recognises the tails in a block of whole lines. */
export class ClientTails {
  private readonly known = new Map<string, Tail>();
  /** The lines of one read lie together, so the next tail is most often the same as the last. */
  private latest: Tail | undefined;
  private block: Buffer = Buffer.alloc(0);
  private view = viewOf(this.block);

  load(block: Buffer): void {
    this.block = block;
    this.view = viewOf(block);
  }

  /** The tail that begins at `start`, straight after the quote that ends the data, if there is one. */
  startingAt(start: number): Tail | undefined {
    if (this.repeatsLatest(start)) return this.latest;

    const end = this.block.indexOf(LF, start) + 1;
    if (end === 0 || end - start > MAX_TAIL_BYTES) return undefined;
    const text = this.block.toString("latin1", start, end);
    const tail = this.known.get(text) ?? this.learn(text);
    if (tail) this.latest = tail;
    return tail;
  }

  /** Whether the record whose data begins at `dataStart`, and whose line ends at `end`, has a tail after its data. */
  endsRecord(dataStart: number, end: number): boolean {
    const { block, latest } = this;
    const likelyStart = end - (latest?.length ?? 0);
    if (likelyStart > dataStart && block[likelyStart - 1] === QUOTE && this.repeatsLatest(likelyStart)) return true;

    const searchStart = Math.max(dataStart, end - MAX_TAIL_BYTES);
    const quote = block.subarray(searchStart, end).lastIndexOf(TAIL_START);
    return quote >= 0 && this.startingAt(searchStart + quote + 1) !== undefined;
  }

  /** Compares words as floats, as the fast parser does for a head. The last word overlaps the one before it. */
  private repeatsLatest(start: number): boolean {
    const { view, latest } = this;
    if (!latest || start + latest.length > this.block.length) return false;

    const { bytes } = latest;
    const lastWord = latest.length - WORD_BYTES;
    for (let index = 0; index < lastWord; index += WORD_BYTES) {
      if (view.getFloat64(start + index, true) !== bytes.getFloat64(index, true)) return false;
    }
    return view.getFloat64(start + lastWord, true) === bytes.getFloat64(lastWord, true);
  }

  private learn(text: string): Tail | undefined {
    if (!TAIL.test(text)) return undefined;
    if (this.known.size >= MAX_KNOWN_TAILS) this.known.clear();

    const fields: RecordFields = JSON.parse(`{${text.slice(1)}`);
    const tail = { bytes: viewOf(Buffer.from(text)), length: text.length, fields };
    this.known.set(text, tail);
    return tail;
  }
}
