import type { Settings } from "../actor/settings.ts";
import type { Codec } from "../text/encoding.ts";
import type { Framing } from "../wire/framing.ts";
import type { Hub } from "./events/event-log.ts";

/** What every part of the network worker shares. */
export interface Context {
  settings: Settings;
  codec: Codec;
  framing: Framing;
  hub: Hub;
}
