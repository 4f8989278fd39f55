import { withSandboxHint } from "./sandbox.js";

/** The text of anything thrown, for a log line. */
export function describeError(error: unknown): string {
  if (error instanceof AggregateError && error.message === "") return error.errors.map(describeError).join("; ");
  const text = error instanceof Error ? error.message : String(error);
  const code = errorCode(error);
  return code === undefined ? text : withSandboxHint(text, code);
}

/** The `code` of a system error, such as "ENOENT". */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

/** The text of a system error without its code, call and path, such as "no such file or directory". */
export function reasonOf(error: unknown): string {
  // The sandbox's hint stays.
  return describeError(error).replace(/^E\w+: ([^,]+),.*?( \(the unit's sandbox .*)?$/s, "$1$2");
}
