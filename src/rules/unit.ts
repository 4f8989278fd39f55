import { type Code, type Fragment, joinCode, js, Scope } from "../codegen/code.js";
import type { Config } from "../config/model.js";
import type { Environment } from "../module/context.js";
import { changedInRsyslog, type Report, type Span } from "../support/diagnostic.js";
import type { Site } from "../templates/properties.js";
import type { RuleHost } from "./host.js";
import { Run } from "./limits.js";

/**
 * One piece of generated code in the making. Checking a config and compiling it take the same walk, so they cannot
 * disagree; a check merely has no host, and never builds the code.
 */
export class Unit implements Site {
  readonly scope = new Scope();
  readonly message = js`message`;
  readonly run: Run;
  /** The name of `run` in the code. */
  readonly runCode: Code;
  private readonly functions: Code[] = [];

  constructor(
    readonly environment: Environment,
    readonly report: Report,
    /** Undefined for a filter that stands alone. */
    readonly config?: Config,
    readonly host?: RuleHost,
  ) {
    this.run = new Run(environment.globals, host?.log);
    this.runCode = this.scope.bind(this.run, "run");
  }

  get ignoreCase(): boolean {
    return !this.environment.globals["variables.caseSensitive"];
  }

  /** Reports an error. Whatever holds the faulty part passes the undefined on, up to the rule, which is left out. */
  fail(code: string, message: string, span: Span, hint?: string): undefined {
    this.report({ severity: "error", code, message, span, hint });
    return undefined;
  }

  warn(code: string, message: string, span: Span, hint?: string): void {
    this.report({ severity: "warning", code, message, span, hint });
  }

  /** Notes that rsyslog 8.2608 gives another result here. */
  noteChange(message: string, span: Span, hint?: string): void {
    this.report(changedInRsyslog(message, span, hint));
  }

  call(target: (...args: never[]) => unknown, ...args: Fragment[]): Code {
    const list = args.map((arg) => js`${arg}`);
    return js`${this.scope.bind(target)}(${joinCode(list, js`, `)})`;
  }

  /** The name of something that only a running host has. */
  hosted(hint: string, take: (host: RuleHost) => unknown): Code {
    return this.host === undefined ? js`undefined` : this.scope.bind(take(this.host), hint);
  }

  /** Declares a function of the message, or a generator if it can pause. */
  declare(name: Code, body: Code, pauses = false): void {
    this.functions.push(js`${pauses ? js`function*` : js`function`} ${name}(${this.message}) {\n${body}\n}`);
  }

  /** Moves a body into a function of its own, and gives the call. */
  hoist(body: Code, pauses = false): Code {
    const name = this.scope.name("part");
    this.declare(name, body, pauses);
    return js`${pauses ? js`yield* ` : js``}${name}(${this.message})`;
  }

  build<Result>(result: Code): Result {
    return this.scope.build<Result>(js`${this.functions}\nreturn ${result};`);
  }
}
