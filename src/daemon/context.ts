import type { Bytes } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import type { Environment, RenderingContext, Template, TemplateOptions } from "../module/context.js";
import type { Globals } from "../module/globals.js";
import type { QueueHost } from "../queues/queue.js";
import type { LedgerSnapshot } from "../stats/ledger.js";
import type { Logger } from "../support/logger.js";
import type { Generation } from "./generation.js";

/** What lasts as long as the daemon. */
export interface DaemonScope extends QueueHost {
  shared<Value>(key: string, create: () => Value): Value;
}

/** Compiled templates have these built in. */
function renderingOptions({ environment: { globals, hostname } }: Generation): unknown {
  return [
    hostname,
    globals["variables.caseSensitive"],
    globals["parser.permitSlashInProgramName"],
    globals.compactJsonString,
  ];
}

/**
 * The context of one input, action or service. It notes which globals and templates the module reads, so that a reload
 * restarts the module only if one of those has changed.
 */
export class TrackedContext implements RenderingContext {
  readonly globals: Globals;
  readonly state: Environment["state"];
  readonly shared: DaemonScope["shared"];
  private readonly reads = new Map<string, (generation: Generation) => unknown>();

  constructor(
    public generation: Generation,
    private readonly scope: DaemonScope,
    readonly log: Logger,
  ) {
    this.state = generation.environment.state;
    this.shared = scope.shared;
    this.globals = new Proxy(generation.config.globals, {
      get: (_, key) => {
        const name = key as keyof Globals;
        if (!this.reads.has(name)) this.reads.set(name, ({ config }) => config.globals[name]);
        return this.generation.config.globals[name];
      },
    });
  }

  get hostname(): Bytes {
    if (!this.reads.has("hostname")) this.reads.set("hostname", ({ environment }) => environment.hostname);
    return this.generation.environment.hostname;
  }

  readonly ledger = (): LedgerSnapshot => this.scope.ledger.snapshot();

  readonly fileTargets = async (): Promise<readonly object[]> =>
    (await import("../search/targets.js")).targetsOf(this.generation.config);

  readonly template = (name: string, options?: TemplateOptions): Template => {
    this.reads.set("rendering", renderingOptions);
    this.reads.set(`template ${name}`, ({ config }) => config.templates.get(name));
    return this.generation.templates.get(name, options);
  };

  readonly property = (name: string): ((message: Message) => Bytes) => {
    this.reads.set("rendering", renderingOptions);
    return this.generation.templates.property(name);
  };

  /** Whether all that the module has read is the same in another generation. */
  holdsIn(next: Generation): boolean {
    return [...this.reads.values()].every((read) => fingerprint(read(this.generation)) === fingerprint(read(next)));
  }
}

/** Equal for equal plain data. */
export function fingerprint(value: unknown): string {
  return JSON.stringify([value], (_, part: unknown) =>
    typeof part === "bigint" || part instanceof RegExp ? String(part) : part,
  );
}

/** Gives each name once: the second "x" becomes "x #2". */
export function uniqueNames(): (name: string) => string {
  const uses = new Map<string, number>();
  return (name) => {
    const use = (uses.get(name) ?? 0) + 1;
    uses.set(name, use);
    return use === 1 ? name : `${name} #${use}`;
  };
}
