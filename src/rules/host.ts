import type { JsonValue } from "../message/json.js";
import type { Message } from "../message/message.js";
import type { Environment } from "../module/context.js";
import type { Logger } from "../support/logger.js";
import type { TemplateCatalog } from "../templates/catalog.js";
import type { LookupTables } from "./lookup.js";
import type { PropertyName, Statement } from "./model.js";
import type { Steps } from "./pausing.js";

/** Follows a message through the rules. Rules compiled without one pay nothing for it. */
export interface Tracer {
  /** For an `if`, before its branch runs. */
  tested(statement: Statement & { kind: "if" }, matched: boolean): void;
  /** After a set, reset or unset, and before each round of a foreach, with what the variable then holds. */
  assigned(statement: Statement & { variable: PropertyName }, value: JsonValue | undefined): void;
  /** Before a call. */
  called(statement: Statement, ruleset: string): void;
  /** Before a stop, and in place of a reload_lookup_table. */
  reached(statement: Statement): void;
  /** A rule with an error, which does not run. */
  skipped(statement: Statement): void;
  /** Before and after the statements of a branch, a round or a called ruleset. */
  nest(levels: 1 | -1): void;
}

/** What compiled rules reach outside themselves. */
export interface RuleHost {
  readonly environment: Environment;
  readonly log: Logger;
  readonly templates: TemplateCatalog;
  readonly tables: LookupTables;
  readonly tracer?: Tracer;
  /** `index` is a place in Config.actions. */
  action(index: number): (message: Message) => void;
  /** The way into a ruleset that has a queue. It copies the message. */
  queueOf(ruleset: string): ((message: Message) => void) | undefined;
  /** Gives the way into a ruleset that can pause. Without it, no ruleset does. */
  pausing?(ruleset: string, begin: (message: Message) => Steps): (message: Message) => void;
  previousActionSuspended(): boolean;
  /** As ModuleContext.shared. */
  shared<Value>(key: string, create: () => Value): Value;
}
