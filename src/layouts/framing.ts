import type { SerialFraming } from "../framing/serial-framer.js";
import type { Bytes } from "../message/bytes.js";
import { compilePosix } from "../regex/posix.js";
import type { Layout } from "./model.js";

export interface LayoutFraming extends Pick<SerialFraming, "startsRecord" | "endsRecord"> {
  readonly messageStart: readonly Bytes[] | undefined;
  readonly messageEnd: readonly Bytes[] | undefined;
}

/** How a stream is cut into a layout's records. */
export function framingOfLayout({ messageStart, messageEnd, continues, lastLine }: Layout): LayoutFraming {
  const [further, last] = [continues, lastLine].map((text) => text && compilePosix(text, { syntax: "extended" }));
  return {
    messageStart: messageStart && [messageStart],
    messageEnd: messageEnd && [messageEnd],
    startsRecord: further && ((line) => !further.test(line)),
    endsRecord: last && ((line) => last.test(line)),
  };
}
