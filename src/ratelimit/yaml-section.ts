/** Reads the YAML of a policy file, with errors that name the setting at fault. */
import { createRequire } from "node:module";
import { type Bytes, decodeUtf8 } from "../message/bytes.js";
import { describeError } from "../support/errors.js";
import { didYouMean } from "../support/suggest.js";

/** One mapping of a policy file. Its values are read as those of parameters are. */
export class Section {
  private readonly members: Readonly<Record<string, unknown>>;

  constructor(
    value: unknown,
    private readonly prefix: string,
    names: readonly string[],
  ) {
    if (typeof value !== "object" || Array.isArray(value)) {
      throw new Error(`${prefix.slice(0, -1) || "the file"} must hold names with values`);
    }
    this.members = { ...value };
    const unknown = Object.keys(this.members).find((name) => !names.includes(name));
    if (unknown === undefined) return;
    const hint = didYouMean(unknown, names);
    throw new Error(`there is no setting "${prefix}${unknown}"${hint ? `; ${hint}` : ""}`);
  }

  has(name: string): boolean {
    return this.members[name] !== undefined;
  }

  get<Value>(name: string, parse: (text: string) => Value): Value | undefined {
    const value = this.members[name];
    try {
      if (value !== undefined && typeof value !== "string") throw new Error("takes one value");
      return value === undefined ? undefined : parse(value);
    } catch (error) {
      throw new Error(`${this.prefix}${name} ${describeError(error)}`);
    }
  }

  section(name: string, names: readonly string[]): Section {
    return new Section(this.members[name] ?? {}, `${this.prefix}${name}.`, names);
  }

  list(name: string, names: readonly string[]): Section[] {
    const items = this.members[name] || [];
    if (!Array.isArray(items)) throw new Error(`${this.prefix}${name} must be a list`);
    return items.map((item) => new Section(item, `${this.prefix}${name}.`, names));
  }
}

export function parseFile(text: Bytes, names: readonly string[]): Section {
  const yaml = createRequire(import.meta.url)("yaml") as typeof import("yaml");
  // This schema leaves every value a string.
  const options = { schema: "failsafe", logLevel: "error" } as const;
  try {
    return new Section(yaml.parse(decodeUtf8(text), options) ?? {}, "", names);
  } catch (error) {
    throw new Error(describeError(error).replace(/:?\n.*/s, ""));
  }
}
