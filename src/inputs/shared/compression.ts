/** imtcp's parameters for compressed streams. None has a default of its own, so that module() can give one. */
import type { Problem } from "../../module/declaration.js";
import type { Globals } from "../../module/globals.js";
import * as p from "../../module/parameters.js";
import type { Account } from "../../stats/account.js";
import { problemWithZstd } from "../../system/zstd.js";
import type { InflatingOptions } from "../../transport/listen/inflating.js";

const DEFAULT_MAX_RATIO = 1024;

export const compressionParameters = {
  "compression.mode": p.choice("none", "stream:always")({ help: "Whether each connection is one compressed stream." }),
  "compression.driver": p.choice("zlib", "zstd")({ help: "The format of that stream; zlib if unset." }),
  "compression.maxExpansionRatio": p.integer({
    help: `Closes a stream that unpacks to more than so many times its size; ${DEFAULT_MAX_RATIO} if unset, 0 for no limit.`,
  }),
  "compression.maxDecompressedBytesPerReceive": p.size({
    help: "Closes a stream of which one read unpacks to more; 64m if unset, 0 for no limit.",
  }),
  "compression.maxTotalZstdWindowBytes": p.size({
    help: "The memory that the zstd streams of one input may ask for; 2g if unset, 0 for no limit.",
  }),
} satisfies p.Parameters;

type Values = p.Values<typeof compressionParameters>;

export function* checkCompression(values: Values, globals: Globals): Iterable<Problem> {
  if (values["compression.mode"] !== "stream:always" || values["compression.driver"] !== "zstd") return;
  const problem = problemWithZstd();
  if (problem !== undefined) yield { parameter: "compression.driver", message: problem };
  const parameter = "compression.maxTotalZstdWindowBytes";
  if (values[parameter] === 0 && globals["compatibility.defaults.secure"] === "strict") {
    yield { parameter, message: `compatibility.defaults.secure="strict" needs a limit in ${parameter}` };
  }
}

/** Undefined if the streams are not compressed. */
export function inflatingOptionsOf(values: Values, account: Account): InflatingOptions | undefined {
  if (values["compression.mode"] !== "stream:always") return undefined;
  return {
    format: values["compression.driver"] ?? "zlib",
    account,
    maxRatio: values["compression.maxExpansionRatio"] ?? DEFAULT_MAX_RATIO,
    maxBytesPerRead: values["compression.maxDecompressedBytesPerReceive"] ?? 2 ** 26,
    maxWindowBytes: values["compression.maxTotalZstdWindowBytes"] ?? 2 ** 31,
  };
}
