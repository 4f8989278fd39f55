/**
 * A module is one declaration: its name, its parameters, and a factory that gets typed values.
 * Loading a declaration has no side effects and is cheap; `create` imports what is heavy.
 */
import type { Bytes } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import type { ModuleContext, RenderingContext } from "./context.js";
import type { Globals } from "./globals.js";
import type { Input, InputContext, Sample } from "./input.js";
import type { Needs } from "./needs.js";
import type { AnyOutput, OutputContext } from "./output.js";
import type { Parameters, RawValue, Values } from "./parameters.js";
import type { Parser, ParserContext } from "./parser.js";
import type { Resource } from "./resource.js";

/** What is wrong with a combination of values. An error keeps the input or action from starting. */
export interface Problem {
  readonly message: string;
  /** The parameter to point at. */
  readonly parameter?: string;
  /** "changed" says that rsyslog 8.2608 gives another result: see `changedInRsyslog`. */
  readonly severity?: "error" | "warning" | "changed";
}

export interface TemplateShape {
  readonly type: "string" | "list" | "subtree" | "plugin";
  /** Whether every text that it renders ends in a line feed. */
  readonly endsLine: boolean;
  /** Whether every property in it has the option secpath-drop or secpath-replace. */
  readonly securesPaths: boolean;
}

export interface CheckContext {
  readonly globals: Globals;
  /** Undefined if there is no such template. */
  templateShape(name: string): TemplateShape | undefined;
  /** Undefined if there is no such template. */
  templateEscaping(name: string): "none" | "sql" | "stdsql" | "json" | undefined;
}

interface Declaration<Spec extends Parameters, ModuleSpec extends Parameters> {
  readonly name: string;
  readonly help: string;
  /** Those of module(). */
  readonly moduleParameters?: ModuleSpec;
  /** Those of input(), action() or parser(). */
  readonly parameters: Spec;
  /** Runs when the config is read, so it opens nothing. */
  check?(values: Values<Spec>, module: Values<ModuleSpec>, context: CheckContext): Iterable<Problem>;
  /** What tells this one from its siblings in logs and `status`: a path, a port, a host. Never a secret. */
  describe?(values: Values<Spec>, module: Values<ModuleSpec>): string;
  /** For `check`: the variables that an input, parser or modifier may set, such as "$!metadata". Without it, any. */
  sets?(values: Values<Spec>): readonly string[];
}

/** A parameter named `ruleset` binds the input to that ruleset. */
export interface InputModule<Spec extends Parameters = Parameters, ModuleSpec extends Parameters = Parameters>
  extends Declaration<Spec, ModuleSpec> {
  readonly kind: "input";
  /** The legacy directives that add an input, such as "UDPServerRun". One may also set a parameter. */
  readonly legacyStart?: readonly string[];
  /**
   * The input that loading the module gives, such as the system socket. Defaults fill what it leaves out.
   * `hasOthers` says whether the config also names inputs of the module.
   */
  implicitInput?(module: Values<ModuleSpec>, hasOthers: boolean): Partial<Values<Spec>> | undefined;
  /** The module has its implicit input only, and input() is an error. */
  readonly implicitOnly?: boolean;
  /** Without it, a config that uses the module gets only the general sandbox. */
  needs?(values: Values<Spec>, module: Values<ModuleSpec>): Needs;
  /** What only one input of the module can have, such as a socket's path. The last to name it gets it. */
  occupies?(values: Values<Spec>): string;
  /** For `explain`: submits what the input would make of a text. It opens and writes nothing. */
  decode?(
    sample: Sample,
    values: Values<Spec>,
    module: Values<ModuleSpec>,
    context: InputContext,
  ): void | Promise<void>;
  create(values: Values<Spec>, module: Values<ModuleSpec>, context: InputContext): Input | Promise<Input>;
}

export interface OutputModule<Spec extends Parameters = Parameters, ModuleSpec extends Parameters = Parameters>
  extends Declaration<Spec, ModuleSpec> {
  readonly kind: "output";
  /**
   * Turns a legacy action into parameters, or throws ValueError. `target` lacks the `:name:` prefix, but keeps a
   * marker such as `-`, `?`, `|` or `@@`. A `;template` suffix is already cut off, and becomes `template`.
   */
  legacyAction?(target: Bytes): Readonly<Record<string, RawValue>>;
  /** Without it, a config that uses the module gets only the general sandbox. */
  needs?(values: Values<Spec>, module: Values<ModuleSpec>): Needs;
  /** The names of the templates that the action renders, by role, for `explain`. `template` is the record itself. */
  templates?(values: Values<Spec>, module: Values<ModuleSpec>): Readonly<Record<string, string | undefined>>;
  /** For `check`: what the action reads without a template. Each entry names the variables of which one would do. */
  reads?(values: Values<Spec>): readonly (readonly string[])[];
  /** For `explain`: what the action writes without a template, by role, such as a header and a row. */
  preview?(
    message: Message,
    values: Values<Spec>,
    context: RenderingContext,
  ): Readonly<Record<string, Bytes | undefined>>;
  create(values: Values<Spec>, module: Values<ModuleSpec>, context: OutputContext): AnyOutput | Promise<AnyOutput>;
}

/** What modifiers and parsers may have. */
interface Loading<Spec extends Parameters, ModuleSpec extends Parameters, Loaded> {
  /**
   * Runs when the config is read, after `check`, and gives what `create` gets last. It only reads, through lanes.
   * A rejection is an error of the config. Uses with equal values share one result.
   */
  load?(values: Values<Spec>, module: Values<ModuleSpec>, baseDirectory: string): Promise<Loaded & Resource>;
  /** Without it, the module needs nothing. */
  needs?(values: Values<Spec>, module: Values<ModuleSpec>): Needs;
}

export type Modifier = (message: Message) => void;

/** A modifier for which the rules pause. It gets one message at a time. */
export interface WaitingModifier {
  /** If it rejects, the message goes on unchanged, and that is counted. */
  modify(message: Message): Promise<void>;
  /** On SIGHUP and after a reload. */
  refresh(): void;
  /** Also ends a `modify` that is under way. */
  close(): Promise<void>;
}

/** An action that changes the message for the rules after it. What `create` gives does no I/O, so `explain` runs it too. */
export interface ModifierModule<
  Spec extends Parameters = Parameters,
  ModuleSpec extends Parameters = Parameters,
  Loaded = unknown,
> extends Declaration<Spec, ModuleSpec>,
    Loading<Spec, ModuleSpec, Loaded> {
  readonly kind: "modifier";
  create(values: Values<Spec>, module: Values<ModuleSpec>, context: RenderingContext, loaded: Loaded): Modifier;
  /** For one that must wait for something outside. The daemon then uses this, and only `explain` uses `create`. */
  createWaiting?(values: Values<Spec>, module: Values<ModuleSpec>, context: OutputContext): Promise<WaitingModifier>;
}

export interface ParserModule<
  Spec extends Parameters = Parameters,
  ModuleSpec extends Parameters = Parameters,
  Loaded = unknown,
> extends Declaration<Spec, ModuleSpec>,
    Loading<Spec, ModuleSpec, Loaded> {
  readonly kind: "parser";
  /** The name of the instance with default values that loading the module gives, such as "rsyslog.rfc3164". */
  readonly defaultInstance?: string;
  create(values: Values<Spec>, module: Values<ModuleSpec>, context: ParserContext, loaded: Loaded): Parser;
}

export interface Service {
  stop(): void | Promise<void>;
}

/** A module that handles no messages: it serves something, or only switches functions on. */
export interface ServiceModule<ModuleSpec extends Parameters = Parameters> {
  readonly kind: "service";
  readonly name: string;
  readonly help: string;
  readonly moduleParameters?: ModuleSpec;
  needs?(module: Values<ModuleSpec>): Needs;
  /** Runs before privileges are dropped. */
  create?(module: Values<ModuleSpec>, context: ModuleContext): Service | Promise<Service>;
}

export type Module = InputModule | OutputModule | ModifierModule | ParserModule | ServiceModule;

type None = Record<never, never>;

export function defineInput<Spec extends Parameters, ModuleSpec extends Parameters = None>(
  declaration: Omit<InputModule<Spec, ModuleSpec>, "kind">,
): InputModule<Spec, ModuleSpec> {
  return { kind: "input", ...declaration };
}

export function defineOutput<Spec extends Parameters, ModuleSpec extends Parameters = None>(
  declaration: Omit<OutputModule<Spec, ModuleSpec>, "kind">,
): OutputModule<Spec, ModuleSpec> {
  return { kind: "output", ...declaration };
}

export function defineModifier<Spec extends Parameters, ModuleSpec extends Parameters = None, Loaded = unknown>(
  declaration: Omit<ModifierModule<Spec, ModuleSpec, Loaded>, "kind">,
): ModifierModule<Spec, ModuleSpec, Loaded> {
  return { kind: "modifier", ...declaration };
}

export function defineParser<Spec extends Parameters, ModuleSpec extends Parameters = None, Loaded = unknown>(
  declaration: Omit<ParserModule<Spec, ModuleSpec, Loaded>, "kind">,
): ParserModule<Spec, ModuleSpec, Loaded> {
  return { kind: "parser", ...declaration };
}

export function defineService<ModuleSpec extends Parameters = None>(
  declaration: Omit<ServiceModule<ModuleSpec>, "kind">,
): ServiceModule<ModuleSpec> {
  return { kind: "service", ...declaration };
}
