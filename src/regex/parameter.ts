import { type Bytes, EMPTY } from "../message/bytes.js";
import * as p from "../module/parameters.js";
import { compilePosix } from "./posix.js";

/** A parameter that holds an extended expression, which is checked when the config is read. */
export function extendedRegex(help: string): p.Parameter<Bytes | undefined> {
  const text = p.bytes({ help });
  const parse = (raw: p.RawValue): Bytes | undefined => {
    const pattern = text.parse(raw);
    compilePosix(pattern ?? EMPTY, { syntax: "extended" });
    return pattern;
  };
  return { ...text, type: "regex", parse };
}
