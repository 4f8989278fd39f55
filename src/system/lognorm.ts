/** liblognorm, as native/lognorm.cc offers it. */
// biome-ignore lint/style/noRestrictedImports: it closes only files in memory.
import { closeSync } from "node:fs";
import { asBytes, type Bytes, toBuffer } from "../message/bytes.js";
import { describeError } from "../support/errors.js";
import { requireAddon } from "./addon.js";
import { addonCall, Lane } from "./lane.js";

export interface Normalizer {
  /** Gives "+" if a rule matched and "-" if none did, and then the fields, as normalize/fields.ts reads them. */
  normalize(text: Bytes): Bytes;
  /** The debugging lines since the last call. */
  takeTrace(): Bytes;
  close(): void;
}

interface LognormCalls {
  openLognorm(): void;
  createMemoryFile(content: Buffer): number;
  Normalizer: new (path: string, allowsRegex: boolean, traces: boolean) => Normalizer;
}

const VERDICTS = ["crashed", "loaded", "refused", "hung"] as const;

export interface Trial {
  readonly verdict: (typeof VERDICTS)[number];
  readonly errors: readonly string[];
}

const trial = addonCall<[path: Bytes, allowsRegex: number], Trial>("tryRulebase", (result, output) => ({
  verdict: VERDICTS[result] ?? "crashed",
  errors: output.toString().split("\n").slice(0, -1),
}));

/** Throws an error that says what to install. */
export function requireLognorm(): LognormCalls {
  const addon = requireAddon<LognormCalls>("normalizing");
  try {
    addon.openLognorm();
    return addon;
  } catch (cause) {
    throw new Error(`liblognorm cannot be loaded (${describeError(cause)}); install the package liblognorm5`, {
      cause,
    });
  }
}

/** Loads a rulebase in a child process, where a crash of the library does no harm. */
export function tryRulebase(path: string, allowsRegex: boolean): Promise<Trial> {
  return Lane.of("rulebase trials").call(trial, asBytes(path), Number(allowsRegex));
}

/** Files in memory. The library can open them by their paths without touching a disk. */
export class MemoryFiles {
  private readonly descriptors: number[] = [];

  add(content: Bytes): string {
    this.descriptors.push(requireLognorm().createMemoryFile(toBuffer(content)));
    return `/proc/self/fd/${this.descriptors.at(-1)}`;
  }

  close(): void {
    for (const fd of this.descriptors.splice(0)) closeSync(fd);
  }
}
