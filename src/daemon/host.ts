/** The host's name and zone. Both are read at the start, at a reload and on SIGHUP, and neither is waited for long. */
import { hostname as kernelHostname } from "node:os";
import { type Bytes, encodeUtf8 } from "../message/bytes.js";
import { hasLocalZone, setLocalZone } from "../message/time.js";
import type { Globals } from "../module/globals.js";
import { describeError } from "../support/errors.js";
import type { Logger } from "../support/logger.js";
import { settlesWithin } from "../support/timing.js";
import { canonicalNameOf } from "../system/names.js";
import { findZone, UTC } from "../system/zone.js";

/** Enough for /etc/hosts and a healthy name server. */
const NAME_PATIENCE_MS = 250;
export const ZONE_PATIENCE_MS = 1000;
/** At boot, the logger often runs before the name server can be reached. */
const ASK_AGAIN_MS = 10_000;

/** The variables that the config's `environment` sets. */
export function variablesOf({ environment }: Globals): Record<string, string> {
  const pairs = environment.map((pair) => [pair, pair.indexOf("=")] as const).filter(([, at]) => at > 0);
  return Object.fromEntries(pairs.map(([pair, at]) => [pair.slice(0, at), pair.slice(at + 1)]));
}

export class Host {
  /** As it was before any config changed it. */
  private readonly inherited = { ...process.env };
  private kernelName = kernelHostname();
  /** The last answer for `kernelName`. It stays while the name server fails, so that the name does not go to and fro. */
  private fullName: string | undefined = undefined;
  private lookingUp: { readonly name: string; readonly done: Promise<void> } | undefined = undefined;
  private askAgain: NodeJS.Timeout | undefined = undefined;
  private zoneReads = 0;

  /** `onAnswer` is called when the name server has answered, which may be long after `readName`. */
  constructor(
    private readonly log: Pick<Logger, "warn">,
    private readonly onAnswer: () => void = () => undefined,
  ) {}

  /** By what was last read. */
  nameUnder({ localHostname, preserveFQDN }: Globals): Bytes {
    const name = this.kernelName || "localhost";
    return localHostname ?? encodeUtf8(preserveFQDN ? (this.fullName ?? name) : name.replace(/\..*/, ""));
  }

  async readName(globals: Globals, patienceMs = NAME_PATIENCE_MS): Promise<void> {
    const name = kernelHostname();
    if (name !== this.kernelName) [this.kernelName, this.fullName] = [name, undefined];
    if (globals.preserveFQDN && globals.localHostname === undefined) await settlesWithin(this.lookUp(), patienceMs);
  }

  /** Sets the zone of the whole process. Until its file has been read, the zone stays as it was, or is UTC at first. */
  async readZone(globals: Globals): Promise<void> {
    const read = ++this.zoneReads;
    if (!hasLocalZone()) setLocalZone(UTC);
    const variables = { ...this.inherited, ...variablesOf(globals) };
    const reading = findZone(variables).then(
      (zone) => {
        if (!zone) this.log.warn(`TZ="${variables.TZ}" is neither an installed zone nor a rule, so local time is UTC`);
        if (read === this.zoneReads) setLocalZone(zone ?? UTC);
      },
      (error: unknown) => this.log.warn(`cannot read the time zone; SIGHUP tries again: ${describeError(error)}`),
    );
    await settlesWithin(reading, ZONE_PATIENCE_MS);
  }

  /** Ends the look-ups. */
  stop(): void {
    clearTimeout(this.askAgain);
    this.lookingUp = undefined;
  }

  private lookUp(): Promise<void> {
    const name = this.kernelName;
    if (this.lookingUp?.name === name) return this.lookingUp.done;
    const finish = (take: () => void): void => {
      if (this.lookingUp?.done !== done) return;
      this.lookingUp = undefined;
      if (name === this.kernelName) take();
    };
    clearTimeout(this.askAgain);
    const done: Promise<void> = canonicalNameOf(name).then(
      (fullName) =>
        finish(() => {
          this.fullName = fullName;
          this.onAnswer();
        }),
      () =>
        finish(() => {
          this.askAgain = setTimeout(() => void this.lookUp(), ASK_AGAIN_MS).unref();
        }),
    );
    this.lookingUp = { name, done };
    return done;
  }
}
