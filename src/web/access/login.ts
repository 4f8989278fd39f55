/** Basic authentication, at a bounded cost to the daemon. */
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { Lock } from "../../support/lock.js";
import { monotonicMs } from "../../support/timing.js";
import type { User } from "./users.js";

/**
 * An address that tries so many different wrong passwords waits until the window is over. A page that keeps
 * reconnecting with an old one counts once.
 */
const MAX_FAILURES = 10;
export const FAILURE_WINDOW_SECONDS = 60;
const MAX_TRACKED_ADDRESSES = 4096;
const MAX_WAITING_CHECKS = 16;
/** SHA-crypt's time grows with the square of the length. */
const MAX_PASSWORD_LENGTH = 256;

/** "missing" is what every browser's first request is, so it counts as no failure. */
export type Verdict = "accepted" | "missing" | "wrong" | "throttled";

function credentialsOf(header: string | undefined): { name: string; password: string } | undefined {
  const encoded = /^basic +(\S+)$/i.exec(header ?? "")?.[1] ?? "";
  const [, name, password] = /^([^:]*):(.*)$/s.exec(Buffer.from(encoded, "base64").toString()) ?? [];
  return name === undefined || password === undefined ? undefined : { name, password };
}

export class Login {
  private readonly key = randomBytes(32);
  /** The digest of each user's password: from the config, or once it has matched the hash. */
  private readonly digests = new Map<User, Buffer>();
  private readonly failures = new Map<string, { readonly tried: Set<string>; readonly untilMs: number }>();
  private readonly checks = new Lock();
  private waiting = 0;

  constructor(private readonly users: readonly User[]) {
    for (const user of users) if (user.scheme === "plain") this.digests.set(user, this.digestOf(user.secret));
  }

  async check(authorization: string | undefined, address: string): Promise<Verdict> {
    if (this.isLockedOut(address)) return "throttled";
    const credentials = credentialsOf(authorization);
    if (credentials === undefined) return "missing";
    const { name, password } = credentials;
    const named = this.users.filter((user) => user.name === name);
    if (this.isKnown(named, password)) return "accepted";
    const attempt = this.digestOf(`${name}:${password}`).toString("base64");
    if (this.failures.get(address)?.tried.has(attempt)) return "wrong";
    if (this.waiting >= MAX_WAITING_CHECKS) return "throttled";
    this.waiting++;
    const verdict = this.checks.run(async (): Promise<Verdict> => {
      // The checks before this one may have settled the matter either way.
      if (this.isLockedOut(address)) return "throttled";
      if (this.isKnown(named, password) || (await this.matchesHash(named, password))) return "accepted";
      this.noteFailure(address, attempt);
      return "wrong";
    });
    return verdict.finally(() => this.waiting--);
  }

  private async matchesHash(named: readonly User[], password: string): Promise<boolean> {
    const isHashed = (user: User): boolean => user.scheme !== "plain";
    // An unknown name takes as long as a known one.
    const candidates = named.some(isHashed) ? named.filter(isHashed) : this.users.filter(isHashed).slice(0, 1);
    for (const user of password.length <= MAX_PASSWORD_LENGTH ? candidates : []) {
      const worker = new Worker(new URL("hash-worker.js", import.meta.url), { workerData: { user, password } });
      const [matches] = await once(worker, "message");
      if (matches !== true || !named.includes(user)) continue;
      this.digests.set(user, this.digestOf(password));
      return true;
    }
    return false;
  }

  private isKnown(named: readonly User[], password: string): boolean {
    const digest = this.digestOf(password);
    return named.some((user) => {
      const known = this.digests.get(user);
      return known !== undefined && timingSafeEqual(known, digest);
    });
  }

  private digestOf(password: string): Buffer {
    return createHmac("sha256", this.key).update(password).digest();
  }

  private isLockedOut(address: string): boolean {
    if ((this.failures.get(address)?.untilMs ?? 0) < monotonicMs()) this.failures.delete(address);
    return (this.failures.get(address)?.tried.size ?? 0) >= MAX_FAILURES;
  }

  private noteFailure(address: string, attempt: string): void {
    const { failures } = this;
    const record = failures.get(address) ?? {
      tried: new Set<string>(),
      untilMs: monotonicMs() + FAILURE_WINDOW_SECONDS * 1000,
    };
    record.tried.add(attempt);
    failures.set(address, record);
    if (failures.size > MAX_TRACKED_ADDRESSES) failures.delete(failures.keys().next().value as string);
  }
}
