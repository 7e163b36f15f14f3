// A file's size can reach the disk before its data does. After a power cut the missing data then reads as NUL bytes,
// and a writer that appends to the file puts its next record straight behind them, on the same line. JSON allows no NUL
// anywhere, so each is sure to be damage, and this file finds the records between the runs of them.
import { type ParsedRecord, parseRecord, recordText } from "./record.ts";

const NUL = 0;
/** No record is shorter than its timestamp. This saves parsing each character of a file in UTF-16. */
const MIN_RECORD_BYTES = '{"timestamp":"2026-03-01T00:00:00Z"}'.length;
/** UTF-32 has three NULs in each ASCII character, so it takes four to tell a run from an encoding. */
const NUL_RUN = /\0{4}|^\0+\s*$/;

/** A record, and where it lies in its block. */
export interface PlacedRecord {
  record: ParsedRecord;
  start: number;
  end: number;
}

/** The whole records that stand before, between and behind the NULs of one line. */
export function recordsAmongNuls(block: Buffer, lineStart: number, lineEnd: number): PlacedRecord[] {
  const upToLineEnd = block.subarray(0, lineEnd);
  const records: PlacedRecord[] = [];
  let start = lineStart;
  while (start < lineEnd) {
    start = endOfNuls(upToLineEnd, start);
    const nul = upToLineEnd.indexOf(NUL, start);
    const end = nul < 0 ? lineEnd : nul;
    const record = end - start >= MIN_RECORD_BYTES && parseRecord(recordText(block, start, end));
    if (record) records.push({ record, start, end });
    start = end;
  }
  return records;
}

/** The place of the first byte from `start` on that is not NUL, or the end of the bytes. */
export function endOfNuls(bytes: Buffer, start: number): number {
  let end = start;
  while (end < bytes.length && bytes[end] === NUL) end++;
  return end;
}

/** Whether the NULs of a line look like the work of a power cut, and not like an encoding. */
export function hasNulRun(line: string): boolean {
  return NUL_RUN.test(line);
}
