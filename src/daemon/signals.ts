/** What must be settled about signals before the daemon's code is loaded. */

/** As in a container. The container ends with this process, and the kernel drops each signal that it does not handle. */
export const IS_PROCESS_1 = process.pid === 1;

export const STOP_SIGNALS = ["SIGTERM", "SIGINT", "SIGQUIT"] as const;

/** Handles signals while the daemon loads and nothing is open. Call the result once its own handlers are in place. */
export function handleEarlySignals(): () => void {
  // These would end the process.
  for (const signal of ["SIGHUP", "SIGUSR2"]) process.on(signal, () => undefined);
  const exit = (): never => process.exit(0);
  if (IS_PROCESS_1) for (const signal of STOP_SIGNALS) process.on(signal, exit);
  return () => {
    for (const signal of STOP_SIGNALS) process.off(signal, exit);
  };
}
