import { loadConfig } from "../../dist/config/load.js";
import { Generation } from "../../dist/daemon/generation.js";
import { Host } from "../../dist/daemon/host.js";
import { printCompactJson } from "../../dist/message/json-text.js";
import { Message } from "../../dist/message/message.js";
import { now } from "../../dist/message/time.js";
import { createParserChain } from "../../dist/parsers/chain.js";
import { compileRules } from "../../dist/rules/compile.js";
import { LookupTables } from "../../dist/rules/lookup.js";

const ORIGIN = { inputName: "test", fromHost: "peer", fromIp: "192.0.2.1" };
const HINTS = { parseHostname: true, ignoreTimestamp: false, defaultOffsetMinutes: undefined };

/** An action that the rules below only record, under this name. */
export function to(name) {
  return `action(type="omfile" file="/${name}")`;
}

/** Compiles a config in this process. Modifiers are real; outputs are not created. */
export async function rulesOf(text) {
  const { config, diagnostics } = await loadConfig({ text });
  const { environment, templates } = new Generation(
    config,
    { variables: undefined },
    new Host(console).nameUnder(config.globals),
  );
  const notices = [];
  const note = (line) => notices.push(line);
  const log = { error: note, warn: note, info: note, debug: note };
  const values = new Map();
  const shared = (key, create) => values.set(key, values.get(key) ?? create()).get(key);
  const tables = await LookupTables.load(config.lookupTables, log);
  let reached = [];
  const action = (index) => {
    const { module, values, moduleValues } = config.actions[index];
    if (module.kind === "modifier") return module.create(values, moduleValues, { ...environment, log, shared });
    return () => reached.push(values.file.slice(1));
  };
  const host = { environment, templates, tables, log, shared, action };
  const rules = compileRules(config, { ...host, queueOf: () => undefined, previousActionSuspended: () => false });
  const context = { ...environment, timezones: config.timezones };
  const { parsers } = config.rulesets.get(config.defaultRuleset);
  const parse = createParserChain(parsers.map((one) => one.module.create(one.values, one.moduleValues, context)));
  return {
    diagnostics,
    errors: diagnostics.filter(({ severity }) => severity === "error").map(({ message }) => message),
    notices,
    tables,
    shared,
    state: environment.state,
    /** Takes a whole message, or only its text. Gives the message, the actions that it reached, and `$!` as JSON. */
    send(raw = "hello") {
      const message = new Message(raw.startsWith("<") ? raw : `<13>Mar  7 09:00:01 web1 app:${raw}`, ORIGIN, now());
      parse(message, HINTS);
      reached = [];
      rules.get(config.defaultRuleset)(message);
      return {
        message,
        reached,
        get json() {
          return printCompactJson(message.variables ?? null);
        },
      };
    },
  };
}

/** Checks pairs of an expression and its value as JSON text, in one config. */
export async function checkValues(t, cases, prologue = "") {
  const sets = cases.map(([expression], index) => `set $!v${index} = ${expression};`);
  const rules = await rulesOf([prologue, ...sets, to("out")].join("\n"));
  t.deepEqual(rules.errors, []);
  const { variables } = rules.send().message;
  t.deepEqual(
    cases.map(([expression], index) => [expression, printCompactJson(variables.get(`v${index}`))]),
    cases.map(([expression, value]) => [expression, String(value)]),
  );
}
