import type { Bytes } from "../message/bytes.js";
import type { JsonObject } from "../message/json.js";
import type { Message } from "../message/message.js";
import type { LedgerSnapshot } from "../stats/ledger.js";
import type { Logger } from "../support/logger.js";
import type { Globals } from "./globals.js";

/** What compiled rules and templates see beside the message. */
export interface Environment {
  readonly globals: Globals;
  /** This host's name: `$myhostname`. */
  readonly hostname: Bytes;
  /** What outlives a reload. */
  readonly state: {
    /** `$/` */
    variables: JsonObject | undefined;
    /** Set when a rule or template that reads `fromhost-port` is compiled. */
    readsSenderPorts?: boolean;
  };
}

export type Field = readonly [name: Bytes, value: Bytes];

export interface Template {
  readonly name: string;
  /** The template's option.sql, option.stdsql or option.json. */
  readonly escaping: "none" | "sql" | "stdsql" | "json";
  /** The text before the first property: the part that no message can change. */
  readonly constantPrefix: Bytes;
  readonly render: (message: Message) => Bytes;
  /** For a target that takes named values: compiles a function that gives the template's, with nothing escaped. */
  fieldReader(): (message: Message) => Field[];
}

export interface TemplateOptions {
  /** Applied to every property, in place of the template's own escaping. */
  readonly escape?: (value: Bytes) => Bytes;
  /** The same few texts will come again and again, as file names do. Each is then built only once. */
  readonly recurring?: boolean;
}

/** What every module is given. */
export interface ModuleContext extends Environment {
  /** Prefixes each line with the name of the input or action. */
  readonly log: Logger;
  ledger(): LedgerSnapshot;
  /** One value for the whole daemon, made on first use: a DNS cache, a table of open files. It outlives a reload. */
  shared<Value>(key: string, create: () => Value): Value;
}

/** What outputs and modifiers are given. */
export interface RenderingContext extends ModuleContext {
  /** A template of the config or a built-in one. Throws if there is none of that name. */
  template(name: string, options?: TemplateOptions): Template;
  /** Reads a property or variable, named as in a template: "hostname", "$!user". Throws if there is none. */
  property(name: string): (message: Message) => Bytes;
}
