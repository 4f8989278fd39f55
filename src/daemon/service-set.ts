import type { ServiceConfig } from "../config/model.js";
import type { Service } from "../module/declaration.js";
import { describeError } from "../support/errors.js";
import { prefixed } from "../support/logger.js";
import { type DaemonScope, fingerprint, TrackedContext } from "./context.js";
import type { Generation } from "./generation.js";
import { takePairs } from "./pairing.js";

interface Running {
  readonly config: ServiceConfig;
  readonly context: TrackedContext;
  readonly service: Service | undefined;
}

function identityOf({ module, moduleValues }: ServiceConfig): string {
  return fingerprint([module.name, moduleValues]);
}

/** The modules that handle no messages, such as the metrics server. */
export class ServiceSet {
  private running: Running[] = [];

  constructor(private readonly scope: DaemonScope) {}

  /** A changed service stops before its successor starts, as they may want the same port. */
  async apply(generation: Generation): Promise<void> {
    const [olds, news] = [new Set(this.running), new Set(generation.config.services)];
    const unchanged = takePairs(olds, news, {
      ofOld: (old) => identityOf(old.config),
      ofNew: identityOf,
      accepts: (old, next) => old.config.module === next.module && old.context.holdsIn(generation),
    });
    await Promise.all([...olds].map(stop));
    this.running = [...unchanged.values()];
    for (const { context } of this.running) context.generation = generation;
    for (const config of news) {
      const context = new TrackedContext(generation, this.scope, prefixed(this.scope.log, config.module.name));
      try {
        this.running.push({ config, context, service: await config.module.create?.(config.moduleValues, context) });
      } catch (error) {
        context.log.error(`cannot start: ${describeError(error)}`);
      }
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.running.map(stop));
  }
}

async function stop({ service, context }: Running): Promise<void> {
  try {
    await service?.stop();
  } catch (error) {
    context.log.error(`cannot stop: ${describeError(error)}`);
  }
}
