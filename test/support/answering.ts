import { serve } from "./servers.ts";

/** Answers each line by the first rule that matches it. */
export function answering(greeting, rules) {
  return serve((wire) => {
    let taken = 0;
    wire.send(greeting);
    wire.socket.on("end", () => wire.socket.end());
    wire.socket.on("data", () => {
      const lines = wire.text.split("\r\n").slice(0, -1);
      for (const line of lines.slice(taken)) wire.send(rules.find(([pattern]) => pattern.test(line))?.[1] ?? "");
      taken = lines.length;
    });
  });
}
