import { settlesWithin } from "../support/timing.js";

const FLUSH_TIMEOUT_MS = 500;

/** Exits once standard error is written, whatever handle a module may have left open. */
export async function exitSoon(status: number): Promise<never> {
  await settlesWithin(
    new Promise((resolve) => process.stderr.on("error", resolve).write("", resolve)),
    FLUSH_TIMEOUT_MS,
  );
  process.exit(status);
}
