import fc from "fast-check";

/** Bytes made mostly of the given fragments, so that a parser's interesting cases come up often. */
export function bytesOf(...fragments) {
  const piece = fc.oneof(
    { weight: 6, arbitrary: fc.constantFrom(...fragments.map((each) => Buffer.from(each))) },
    { weight: 1, arbitrary: fc.uint8Array({ maxLength: 4 }) },
  );
  return fc.array(piece, { maxLength: 60, size: "max" }).map((pieces) => Buffer.concat(pieces));
}

export const cuts = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1, maxLength: 8 });

/** The same bytes whole, byte by byte, and cut at the given lengths. */
export function chunkings(data, lengths = [3]) {
  return [[data.length || 1], [1], lengths].map((sizes) => {
    const chunks = [];
    for (let at = 0; at < data.length; at += chunks.at(-1).length)
      chunks.push(data.subarray(at, at + sizes[chunks.length % sizes.length]));
    return chunks;
  });
}
