/**
 * The one way to generate JavaScript. Text from a config enters code only as a quoted literal or as a bound value,
 * so it can never become code.
 */

const trusted = Symbol("only this file makes Code");

export class Code {
  constructor(
    key: typeof trusted,
    readonly source: string,
  ) {
    if (key !== trusted) throw new TypeError("make code with the js tag");
  }
}

export type Fragment = Code | readonly Code[] | string | number | bigint | boolean | undefined;

function sourceOf(fragment: Fragment): string {
  if (fragment instanceof Code) return fragment.source;
  if (typeof fragment === "object") return fragment.map(sourceOf).join("\n");
  if (typeof fragment === "string") return JSON.stringify(fragment);
  const literal = typeof fragment === "bigint" ? `${fragment}n` : String(fragment);
  return literal.startsWith("-") ? `(${literal})` : literal;
}

/** Strings are quoted, numbers are literals, and an array is a sequence of statements. */
export function js(parts: TemplateStringsArray, ...fragments: Fragment[]): Code {
  let source = parts[0] ?? "";
  fragments.forEach((fragment, index) => {
    source += sourceOf(fragment) + parts[index + 1];
  });
  return new Code(trusted, source);
}

export function joinCode(codes: readonly Code[], separator: Code): Code {
  return new Code(trusted, codes.map(sourceOf).join(separator.source));
}

/** Issues names and passes live values into one unit of generated code. */
export class Scope {
  private readonly bound = new Map<unknown, Code>();
  private names = 0;

  /** A fresh identifier. The hint only makes printed code readable. */
  name(hint: string): Code {
    return new Code(trusted, `_${hint.replace(/\W/g, "")}_${this.names++}`);
  }

  /** The name under which the code sees a function, table or other value. */
  bind(value: unknown, hint = typeof value === "function" ? value.name : "value"): Code {
    let name = this.bound.get(value);
    if (name === undefined) {
      name = this.name(hint);
      this.bound.set(value, name);
    }
    return name;
  }

  source(body: Code): string {
    const constants = [...this.bound.values()].map((name, index) => `const ${name.source} = values[${index}];`);
    return ['"use strict";', ...constants, body.source].join("\n");
  }

  /** Runs a body that ends in `return`, and gives what it returns. */
  build<Result>(body: Code): Result {
    return new Function("values", this.source(body))([...this.bound.keys()]) as Result;
  }
}
