const MARKS = [
  { bytes: Buffer.of(0xef, 0xbb, 0xbf), encoding: undefined },
  { bytes: Buffer.of(0xff, 0xfe), encoding: "utf-16le" },
  { bytes: Buffer.of(0xfe, 0xff), encoding: "utf-16be" },
] as const;

/** Removes a leading BOM and turns UTF-16 that has one into UTF-8. Other bytes pass untouched. */
export class UnicodeStream {
  private opening: Buffer | undefined = Buffer.alloc(0);
  private utf16: TextDecoder | undefined;

  push(chunk: Buffer): Buffer {
    if (!this.opening) return this.convert(chunk);
    const bytes = Buffer.concat([this.opening, chunk]);
    const mark = MARKS.find((mark) =>
      mark.bytes.subarray(0, bytes.length).equals(bytes.subarray(0, mark.bytes.length)),
    );
    if (mark && bytes.length < mark.bytes.length) {
      this.opening = bytes;
      return Buffer.alloc(0);
    }
    this.opening = undefined;
    if (mark?.encoding) this.utf16 = new TextDecoder(mark.encoding as Bun.Encoding, { ignoreBOM: true });
    return this.convert(bytes.subarray(mark?.bytes.length ?? 0));
  }

  flush(): Buffer {
    return this.opening ?? Buffer.from(this.utf16?.decode() ?? "");
  }

  private convert(bytes: Buffer): Buffer {
    return this.utf16 ? Buffer.from(this.utf16.decode(bytes, { stream: true })) : bytes;
  }
}
