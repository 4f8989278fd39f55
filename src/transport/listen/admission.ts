/** Decides whether a listener takes one more connection, and accounts for those that it refuses. */
import type { InputContext } from "../../module/input.js";
import { FixedWindow } from "../../support/fixed-window.js";
import { monotonicMs } from "../../support/timing.js";
import { connectionBudget } from "../../system/descriptors.js";
import type { Refusal } from "./senders.js";
import type { StreamSession } from "./stream-session.js";

/** Keeps the connections of one input to about 64 MB. */
export const DEFAULT_MAX_SESSIONS = 16_384;
/** At the session limit, a connection that has sent nothing for this long makes room for a new one. */
const SILENT_GRACE_MS = 5000;

export interface SessionLimits {
  readonly maxSessions?: number | undefined;
  readonly maxConnectionsPerSecond?: number | undefined;
}

export function explainRefusal(refusal: Refusal): string {
  return refusal === "sender-not-allowed" ? "$AllowedSender does not list it" : "its DNS name poses as an address";
}

export class Admission {
  /** The connections that have sent nothing yet, oldest first. */
  readonly silent = new Set<StreamSession>();
  private readonly connections = new FixedWindow(1000);

  constructor(
    private readonly limits: SessionLimits,
    private readonly context: InputContext,
  ) {}

  hasRoom(open: number): boolean {
    return open < (this.limits.maxSessions ?? DEFAULT_MAX_SESSIONS) && connectionBudget.hasRoom;
  }

  /** Whether there is room beside `open` connections. If not, the refusal is accounted for. */
  makeRoom(peer: string, open: number): boolean {
    const limit = this.limitReached(open);
    if (limit) this.refused(peer, ...limit);
    return !limit;
  }

  refusedSender(peer: string, refusal: Refusal): void {
    const quiet = refusal === "sender-not-allowed" && !this.context.globals["net.permitACLWarning"];
    this.refused(peer, refusal, quiet ? undefined : explainRefusal(refusal));
  }

  refused(peer: string, reason: string, detail: string | undefined, kind = reason): void {
    const { account } = this.context;
    account.count(`sessions.refused.${reason}`);
    if (detail !== undefined) account.notice(`refused ${kind}`, `refused the connection from ${peer}: ${detail}`);
  }

  private limitReached(open: number): [reason: string, detail: string] | undefined {
    const { maxSessions = DEFAULT_MAX_SESSIONS, maxConnectionsPerSecond = 0 } = this.limits;
    const nowMs = monotonicMs();
    if (maxConnectionsPerSecond > 0 && !this.connections.admits(1, maxConnectionsPerSecond, nowMs)) {
      return ["rate", `more than ${maxConnectionsPerSecond} new connections a second`];
    }
    if (this.hasRoom(open)) return undefined;
    const [oldest] = this.silent;
    if (oldest && nowMs - oldest.openedAtMs > SILENT_GRACE_MS && !oldest.reader.isBehind) {
      oldest.abort("silent", "it has sent nothing, and another needs its place");
      oldest.destroy();
      oldest.host.didClose(oldest);
      return undefined;
    }
    if (connectionBudget.hasRoom) return ["limit", `${maxSessions} sessions are open; raise maxSessions`];
    return ["limit", "too few file descriptors are left; raise maxOpenFiles"];
  }
}
