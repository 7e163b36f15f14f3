import { expect, test } from "bun:test";
import fc from "fast-check";
import { startOfBody } from "../../../../src/wire/websocket/handshake.ts";

test("any start of a chunked body gives a start of its text, and all of it is enough", () => {
  const head = { startLine: "HTTP/1.1 401 No", headers: [["Transfer-Encoding", "chunked"]] };
  const chunks = fc.array(fc.string({ unit: fc.constantFrom(..."a0\r\n"), minLength: 1, maxLength: 20 }));
  fc.assert(
    fc.property(chunks, fc.nat(), (all, cut) => {
      const bytes = Buffer.from([...all, ""].map((each) => `${each.length.toString(16)}\r\n${each}\r\n`).join(""));
      expect(startOfBody(head, bytes)).toEqual({ text: all.join(""), enough: true });
      const { text, enough } = startOfBody(head, bytes.subarray(0, cut % bytes.length));
      expect(all.join("").slice(0, enough ? undefined : text.length)).toBe(text);
    }),
  );
});
