/** The life cycle of what a config's modifiers and parsers have taken from files. */
import type { Config } from "../config/model.js";
import { summarizeDiagnostic } from "../config/render.js";
import { faultsOf, type Resource } from "../module/resource.js";
import type { Logger } from "../support/logger.js";

/** Each with the name of its module. */
function resourcesOf({ actions, rulesets }: Config): Map<Resource, string> {
  const users = [...actions, ...[...rulesets.values()].flatMap(({ parsers }) => parsers)];
  return new Map(users.flatMap(({ resource, module }) => (resource ? [[resource, module.name]] : [])));
}

export async function refreshResources(config: Config, log: Logger): Promise<void> {
  const refreshes = [...resourcesOf(config)].map(([resource, name]) =>
    resource.refresh().catch((error: unknown) => {
      for (const fault of faultsOf(error)) {
        const problem = summarizeDiagnostic({ severity: "error", code: "bad-file", ...fault });
        log.error(`${name} keeps what it read before: ${problem}`);
      }
    }),
  );
  await Promise.all(refreshes);
}

export function releaseResources(config: Config): void {
  for (const resource of resourcesOf(config).keys()) resource.release();
}
