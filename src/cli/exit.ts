import { settlesWithin } from "../support/timing.js";
import { exitAfter } from "../system/limits.js";

const FLUSH_TIMEOUT_MS = 500;
const EXIT_TIMEOUT_MS = 500;

/** Exits once standard error is written, even if a module has left a handle open or a call still hangs. */
export async function exitSoon(status: number): Promise<never> {
  await settlesWithin(
    new Promise((resolve) => process.stderr.on("error", resolve).write("", resolve)),
    FLUSH_TIMEOUT_MS,
  );
  exitAfter(EXIT_TIMEOUT_MS, status);
  process.exit(status);
}
