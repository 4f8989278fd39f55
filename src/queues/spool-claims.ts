import { Lock } from "../support/lock.js";

/**
 * Who has which spool within one daemon. A reload can give a spool to a new queue while the old one is still closing;
 * the new one must wait its turn rather than find the spool locked. A config never gives one spool to two queues.
 */
export class SpoolClaims {
  private readonly locks = new Map<string, Lock>();

  /** Resolves, once all earlier claims have ended, with the function that ends this one. */
  claim(path: string): Promise<() => void> {
    const lock = this.locks.get(path) ?? new Lock();
    this.locks.set(path, lock);
    return new Promise((claimed) => void lock.run(() => new Promise<void>(claimed)));
  }
}
