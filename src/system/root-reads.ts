/** Reads that the daemon lets finish before it drops its privileges, since a private key may be out of reach later. */
const pending = new Set<Promise<unknown>>();

/** The read must end by itself within seconds. */
export function finishAsRoot(read: Promise<unknown>): void {
  const forget = (): void => void pending.delete(read);
  pending.add(read);
  read.then(forget, forget);
}

export async function whenRootReadsEnd(): Promise<void> {
  await Promise.allSettled(pending);
}
