/**
 * Statements become the bodies of functions that give true if the message was stopped. Code refers to no local
 * variable but the message, so any stretch of it can move into a function of its own.
 */
import { type Code, js } from "../codegen/code.js";
import type { Config } from "../config/model.js";
import { type Bytes, decodeUtf8, encodeUtf8, lowerAscii } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import { parseVariablePath, unsetVariable, type VariablePath } from "../message/variables.js";
import { didYouMean } from "../support/suggest.js";
import { treeCode, variableCode } from "../templates/properties.js";
import { assign, itemsOf } from "./assignment.js";
import { compileCondition } from "./condition.js";
import { compileExpression } from "./expression.js";
import { tableCode } from "./functions/named.js";
import type { Tracer } from "./host.js";
import type { PropertyName, Statement } from "./model.js";
import { pausingRulesets, type Steps, waits } from "./pausing.js";
import { type CompiledStatement, prefilterRuns } from "./prefilters.js";
import { elseIfChain } from "./syntax.js";
import { asText, asValue, type Typed } from "./typed.js";
import type { Unit } from "./unit.js";

type Of<Kind extends Statement["kind"]> = Statement & { kind: Kind };
export type Rules = (message: Message) => boolean;
export type PausingRules = (message: Message) => Steps;

type Target = { readonly name: string } & (
  | { readonly pauses: false; readonly rules: Rules }
  | { readonly pauses: true; readonly rules: PausingRules }
);

/** V8 optimises only functions of up to 60 kB of bytecode, and is quicker to do so with small ones. */
const MAX_BODY_CHARACTERS = 6000;
/** How much of a name from a message a notice shows. */
const SHOWN_NAME_BYTES = 64;

export class StatementCompiler {
  /** The condition of each `if` that has no fault. */
  readonly conditions = new Map<Statement, Typed>();
  /** The rulesets whose functions are generators. */
  readonly pausing: ReadonlySet<string>;
  /** Whether the ruleset that is being compiled is one of them. */
  private pauses = false;
  private readonly functionNames: ReadonlyMap<string, Code>;
  /** For call_indirect, by name in lower case. */
  private readonly targets = new Map<string, Target>();

  constructor(
    private readonly unit: Unit,
    private readonly config: Config,
    /** Calls to leave out. */
    private readonly endlessCalls: ReadonlySet<Statement>,
  ) {
    this.functionNames = new Map([...config.rulesets.keys()].map((name) => [name, unit.scope.name("ruleset")]));
    const { host } = unit;
    this.pausing = host?.pausing ? pausingRulesets(config, (name) => host.queueOf(name) !== undefined) : new Set();
    for (const [name, code] of this.functionNames) {
      this.pauses = this.pausing.has(name);
      unit.declare(code, js`${this.block(config.rulesets.get(name)?.statements ?? [])}\nreturn false;`, this.pauses);
    }
  }

  /** By the names of the rulesets. */
  build(): Map<string, Rules | PausingRules> {
    const entries = [...this.functionNames].map(([name, code]) => js`[${name}, ${code}],`);
    const rulesets = new Map(this.unit.build<[string, Rules | PausingRules][]>(js`[${entries}]`));
    for (const [name, direct] of rulesets) {
      const enqueue = this.unit.host?.queueOf(name);
      const queued: Rules = (message) => {
        enqueue?.(message);
        return false;
      };
      const target = enqueue ? { pauses: false, rules: queued } : { pauses: this.pausing.has(name), rules: direct };
      this.targets.set(lowerAscii(encodeUtf8(name)), { name, ...target } as Target);
    }
    return rulesets;
  }

  private block(statements: readonly Statement[]): Code {
    const compiled = statements.map((statement): CompiledStatement => {
      const result = statement.kind === "if" ? this.ifChain(statement) : { code: this.simple(statement) };
      return { ...result, code: result.code ?? this.trace("skipped", statement) };
    });
    const join = (codes: readonly Code[]): Code => this.sequence(codes);
    return join(this.unit.host?.tracer ? compiled.map(({ code }) => code) : prefilterRuns(this.unit, compiled, join));
  }

  /** Statements in order, as code of bounded length. */
  private sequence(codes: readonly Code[]): Code {
    const groups: Code[][] = [];
    let room = 0;
    for (const code of codes) {
      if (groups.length === 0 || code.source.length > room) {
        groups.push([]);
        room = MAX_BODY_CHARACTERS;
      }
      groups.at(-1)?.push(code);
      room -= code.source.length;
    }
    if (groups.length <= 1 && room >= 0) return js`${codes}`;
    return this.sequence(
      groups.map((group) => js`if (${this.unit.hoist(js`${group}\nreturn false;`, this.pauses)}) return true;`),
    );
  }

  /** An else-if chain of any length is put together from its end, without recursion. */
  private ifChain(first: Of<"if">): CompiledStatement {
    const arms = elseIfChain(first).map((arm) => {
      const condition = compileCondition(this.unit, arm.condition);
      if (condition !== undefined) this.conditions.set(arm, condition);
      return { arm, condition, body: this.nested(this.block(arm.whenTrue)) };
    });
    let code = this.nested(this.block(arms.at(-1)?.arm.whenFalse ?? []));
    for (const { arm, condition, body } of arms.toReversed()) {
      // Neither branch of a faulty condition may run: the other one could be a `stop`.
      code = condition
        ? this.sequence([js`if (${this.tested(arm, condition.code)}) {\n${body}\n} else {\n${code}\n}`])
        : this.trace("skipped", arm);
    }
    return { code, prefilter: first.whenFalse.length === 0 ? arms[0]?.condition?.prefilter : undefined };
  }

  private simple(statement: Exclude<Statement, { kind: "if" }>): Code | undefined {
    const { unit } = this;
    switch (statement.kind) {
      case "action": {
        const offer = js`${unit.hosted("action", (host) => host.action(statement.index))}(${unit.message});`;
        return this.pauses && waits(this.config, statement.index)
          ? js`${offer} yield* ${unit.runCode}.pause();`
          : offer;
      }
      case "set":
      case "reset":
        return this.assignment(statement);
      case "unset": {
        const path = this.pathOf(statement.variable);
        return path && js`${this.unset(path)}${this.assigned(statement, path)}`;
      }
      case "foreach":
        return this.loop(statement);
      case "call":
        return this.directCall(statement);
      case "call-indirect":
        return this.indirectCall(statement);
      case "reload-lookup-table": {
        const table = tableCode(unit, statement.table, statement.span);
        const request = js`${table}.requestReload(${unit.message}, ${statement.stubValue});`;
        return table && (unit.host?.tracer ? this.trace("reached", statement) : request);
      }
      case "stop":
        return js`${this.trace("reached", statement)}return true;`;
      case "continue":
        return js``;
    }
  }

  private pathOf({ name, span }: PropertyName): VariablePath | undefined {
    const hint = "only variables can: $!name, $.name and $/name";
    return (
      parseVariablePath(name) ?? this.unit.fail("not-a-variable", `"${decodeUtf8(name)}" cannot be changed`, span, hint)
    );
  }

  private store(path: VariablePath, value: Code, replaces: boolean): Code {
    const { unit } = this;
    const [tree, place] = [treeCode(path, unit), unit.scope.bind(path, "path")];
    // The value comes first: parse_json() in it may change the tree.
    const stored = unit.call(assign, unit.runCode, tree, place, js`value`, replaces, unit.ignoreCase);
    return js`{ const value = ${value}; ${tree} = ${stored}; }`;
  }

  private unset(path: VariablePath): Code {
    const { unit } = this;
    const tree = treeCode(path, unit);
    return js`${tree} = ${unit.call(unsetVariable, tree, unit.scope.bind(path, "path"), unit.ignoreCase)};`;
  }

  private assignment(statement: Of<"set" | "reset">): Code | undefined {
    const path = this.pathOf(statement.variable);
    const value = compileExpression(this.unit, statement.value);
    if (path === undefined || value === undefined) return undefined;
    const code = value.type === "value" && !value.keepsNull ? js`${value.code} ?? ""` : asValue(this.unit, value);
    const stored = this.store(path, code, statement.kind === "reset");
    return js`${stored}${this.assigned(statement, path)}`;
  }

  private loop(statement: Of<"foreach">): Code | undefined {
    const { unit } = this;
    const path = this.pathOf(statement.variable);
    const collection = compileExpression(unit, statement.collection);
    const body = this.nested(this.block(statement.body));
    if (path === undefined || collection === undefined) return undefined;
    if (collection.type !== "value") {
      const hint = "foreach walks only arrays and objects in variables, such as parse_json() gives";
      unit.warn("unreachable-rule", "this loop never runs", statement.collection.span, hint);
    }
    return js`{
      const items = ${unit.call(itemsOf, collection.code)};
      for (let index = 0; index < items.length && ${unit.runCode}.step(); index++) {
        ${this.store(path, js`items[index] ?? ""`, true)}${this.assigned(statement, path)}
        ${body}
      }
      if (items.length > 0) ${this.unset(path)}
    }`;
  }

  private directCall(statement: Of<"call">): Code | undefined {
    const { unit } = this;
    const { ruleset, span } = statement;
    const rules = this.functionNames.get(ruleset);
    if (rules === undefined) {
      const hint = didYouMean(ruleset, this.config.rulesets.keys());
      return unit.fail("unknown-ruleset", `there is no ruleset "${ruleset}"`, span, hint);
    }
    if (this.endlessCalls.has(statement)) {
      const hint = "make one of the calls depend on a condition";
      return unit.fail("call-recursion", `ruleset "${ruleset}" calls itself without end`, span, hint);
    }
    const enqueue = unit.host?.queueOf(ruleset);
    const direct = this.pausing.has(ruleset) ? js`yield* ${unit.runCode}.callPausing` : js`${unit.runCode}.call`;
    const call =
      enqueue === undefined
        ? js`if (${direct}(${rules}, ${ruleset}, ${unit.message})) return true;`
        : js`${unit.scope.bind(enqueue, "enqueue")}(${unit.message});`;
    return js`${this.trace("called", statement, js`${ruleset}`)}${this.nested(call)}`;
  }

  private indirectCall(statement: Of<"call-indirect">): Code | undefined {
    const { unit, targets } = this;
    const { run, host } = unit;
    const name = compileExpression(unit, statement.ruleset);
    const callIndirect = (wanted: Bytes, message: Message): boolean => {
      const target = targets.get(lowerAscii(wanted));
      if (target === undefined) {
        const shown = JSON.stringify(decodeUtf8(wanted.slice(0, SHOWN_NAME_BYTES)));
        run.notice("call_indirect", `call_indirect found no ruleset ${shown}, so the call was skipped`);
        return false;
      }
      host?.tracer?.called(statement, target.name);
      host?.tracer?.nest(1);
      const stopped = run.call(target.rules as Rules, target.name, message);
      host?.tracer?.nest(-1);
      return stopped;
    };
    function* callPausing(wanted: Bytes, message: Message): Steps {
      const target = targets.get(lowerAscii(wanted));
      return target?.pauses
        ? yield* run.callPausing(target.rules, target.name, message)
        : callIndirect(wanted, message);
    }
    if (name === undefined) return undefined;
    const call = unit.call(this.pauses ? callPausing : callIndirect, asText(unit, name), unit.message);
    return js`if (${this.pauses ? js`yield* ` : js``}${call}) return true;`;
  }

  private trace(event: keyof Tracer, statement: Statement, detail?: Code): Code {
    const { scope, host } = this.unit;
    if (host?.tracer === undefined) return js``;
    return js`${scope.bind(host.tracer, "tracer")}[${event}](${scope.bind(statement, "statement")}, ${detail});`;
  }

  private assigned(statement: Statement, path: VariablePath): Code {
    return this.unit.host?.tracer ? this.trace("assigned", statement, variableCode(path, this.unit)) : js``;
  }

  private tested(statement: Statement, test: Code): Code {
    if (this.unit.host?.tracer === undefined) return test;
    return js`((matched) => { ${this.trace("tested", statement, js`matched`)} return matched; })(${test})`;
  }

  private nested(body: Code): Code {
    const { scope, host } = this.unit;
    if (host?.tracer === undefined) return body;
    const tracer = scope.bind(host.tracer, "tracer");
    return js`${tracer}.nest(1); try {\n${body}\n} finally { ${tracer}.nest(-1); }`;
  }
}
