import { isIP } from "node:net";
import type { Globals } from "../../module/globals.js";
import type { InputContext } from "../../module/input.js";
import { Backoff } from "../../support/backoff.js";
import { errorCode } from "../../support/errors.js";
import { ipVersionOf, resolveHost } from "../ip/endpoint.js";

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 30_000;

/** Opens an input's sockets. What cannot be opened (a port in use) is reported once and tried again for ever. */
export class Binder {
  private readonly backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);
  private timer: NodeJS.Timeout | undefined = undefined;
  private attempt: Promise<void> | undefined = undefined;
  private stopped = false;

  constructor(
    private readonly context: { readonly account: Pick<InputContext["account"], "down" | "up"> },
    /** Each is called until it has succeeded once. */
    private pending: readonly (() => Promise<void>)[],
  ) {}

  /** Resolves after the first attempt, whatever became of it. */
  open(): Promise<void> {
    this.attempt = this.stopped ? Promise.resolve() : this.tryPending();
    return this.attempt;
  }

  /** Nothing more is opened once this has resolved. */
  async stop(): Promise<void> {
    this.stopped = true;
    clearTimeout(this.timer);
    await this.attempt;
  }

  private async tryPending(): Promise<void> {
    const failed: (() => Promise<void>)[] = [];
    for (const open of this.pending) {
      try {
        await open();
      } catch (error) {
        failed.push(open);
        if (!this.stopped) this.context.account.down(error);
      }
    }
    this.pending = failed;
    // After a reload, the account belongs to the input that follows.
    if (this.stopped) return;
    if (failed.length === 0) this.context.account.up();
    else this.timer = setTimeout(() => void this.open(), this.backoff.next());
  }
}

/** How a host says that it lacks an IP version. */
const UNAVAILABLE = ["EAFNOSUPPORT", "EPROTONOSUPPORT", "EADDRNOTAVAIL"];

function namesAll(host: string | undefined): host is undefined | "*" | "" {
  return host === undefined || host === "*" || host === "";
}

/** Equal for two inputs if `bindAll` would give them the same sockets. */
export function bindingKey(host: string | undefined, port: number, globals: Globals): string {
  return `${namesAll(host) ? "*" : host} ${port} ${isIP(host ?? "") ? "" : ipVersionOf(globals)}`;
}

/**
 * Binds one socket for each address of a name, or for each IP version if there is no name: all of them or none.
 * With port 0, all share the port that the first was given.
 */
export async function bindAll<Bound extends { readonly port: number; close(): void }>(
  host: string | undefined,
  port: number,
  { globals }: InputContext,
  bind: (address: string, port: number) => Promise<Bound>,
): Promise<Bound[]> {
  const wildcards = { 0: ["0.0.0.0", "::"], 4: ["0.0.0.0"], 6: ["::"] }[ipVersionOf(globals)];
  const addresses = namesAll(host) ? wildcards : await resolveHost(host, globals);
  const bound: Bound[] = [];
  let unavailable: unknown;
  for (const address of addresses) {
    try {
      bound.push(await bind(address, bound[0]?.port ?? port));
    } catch (error) {
      unavailable = error;
      if (UNAVAILABLE.includes(errorCode(error) ?? "")) continue;
      for (const socket of bound) socket.close();
      throw error;
    }
  }
  if (bound.length === 0) throw unavailable;
  return bound;
}
