import type { Span } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";

/** What a modifier or parser takes from files while the config is read, such as a rulebase. */
export interface Resource {
  /** On SIGHUP: reads the files again. If it rejects, it stays as it was. */
  refresh(): Promise<void>;
  /** Its config is no longer in force, so it frees what it can. A message that is under way may still use it. */
  release(): void;
}

export interface Fault {
  readonly message: string;
  /** The place in the resource's own file. */
  readonly span?: Span;
  /** Or else the parameter to point at. */
  readonly parameter?: string;
}

/** Why a resource cannot be used, with the places. */
export class ResourceError extends Error {
  constructor(readonly faults: readonly Fault[]) {
    super(faults[0]?.message);
  }
}

export function faultsOf(error: unknown): readonly Fault[] {
  return error instanceof ResourceError ? error.faults : [{ message: describeError(error) }];
}
