import { asBytes, type Bytes } from "../../message/bytes.js";
import type { ChatStep } from "../../serial/chat.js";
import { backoffMs } from "../../support/backoff.js";
import { reasonOf } from "../../support/errors.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import { readUserText } from "../../system/user-files.js";
import type { OfferedRecord } from "./answers.js";
import { SECRET_MARK } from "./dialogue-parameters.js";
import type { Settings } from "./parameters.js";

/** Beyond this many callers, the one that came first is forgotten. */
const MAX_DEVICES = 256;
const MAX_RETRY_FACTOR = 32;
/** The first pause after a hang-up that came too early in the chat to mean a refused password. */
const FIRST_REDIAL_MS = 1000;
const MAX_SECRET_BYTES = 1024;

/** What is known of a device from its earlier links. */
export class DeviceHistory {
  /** Chats that have failed in a row. */
  failures = 0;
  lastRecord: OfferedRecord | undefined = undefined;
  private dueMs = 0;
  private readonly waiting = new Set<AbortController>();

  get isChatDue(): boolean {
    return monotonicMs() >= this.dueMs;
  }

  /** A device may lock its account after a few wrong passwords, so a chat that it may have refused waits longer. */
  chatFailed(retryMs: number, mayBeRefused: boolean): void {
    const firstMs = mayBeRefused ? retryMs : FIRST_REDIAL_MS;
    // The pause is never shorter than the config says, though backoffMs takes up to a fifth off.
    this.dueMs = monotonicMs() + Math.max(firstMs, backoffMs(++this.failures, firstMs, MAX_RETRY_FACTOR * retryMs));
  }

  forgetFailures(): void {
    this.failures = this.dueMs = 0;
    for (const wait of this.waiting) wait.abort();
  }

  /** Resolves when the next chat may begin, or at an abort. */
  async whenChatDue(signal: AbortSignal): Promise<void> {
    while (!this.isChatDue && !signal.aborted) {
      const wait = new AbortController();
      const stop = (): void => wait.abort();
      this.waiting.add(wait);
      signal.addEventListener("abort", stop);
      await sleep(this.dueMs - monotonicMs(), wait.signal);
      signal.removeEventListener("abort", stop);
      this.waiting.delete(wait);
    }
  }
}

export function chatsAlike(one: Settings, other: Settings): boolean {
  const text = (settings: Settings): string => JSON.stringify([settings.chat, settings["chat.secretFile"]]);
  return text(one) === text(other);
}

/** What the links of one input share when they talk: the chat's secret, and each device's history. */
export class Dialogue {
  private devices = new Map<string | undefined, DeviceHistory>();
  private secret: Bytes | undefined = undefined;
  private problem = "it has not been read";

  constructor(private readonly settings: Settings) {}

  /** A reload neither shortens the pause after a failed chat, unless it changes the chat, nor loses the secret. */
  inherit(old: Dialogue): void {
    this.devices = old.devices;
    if (old.settings["chat.secretFile"] === this.settings["chat.secretFile"]) this.secret ??= old.secret;
    if (!chatsAlike(old.settings, this.settings) || old.secret !== this.secret) this.forgetFailures();
  }

  /** Only a port that takes callers has more than one device. */
  historyOf(peer: string | undefined): DeviceHistory {
    const key = this.settings.port.kind === "listen" ? peer : undefined;
    const history = this.devices.get(key) ?? new DeviceHistory();
    this.devices.set(key, history);
    if (this.devices.size > MAX_DEVICES) this.devices.delete(this.devices.keys().next().value);
    return history;
  }

  /** If the file cannot be read, as after privileges were dropped, the secret that it had stays in use. */
  async readSecret(): Promise<void> {
    const path = this.settings["chat.secretFile"];
    if (path === undefined) return;
    try {
      const [line = ""] = (await readUserText(path)).split("\n", 1);
      if (line === "") throw new Error("its first line is empty");
      if (line.length > MAX_SECRET_BYTES) throw new Error(`its first line is longer than ${MAX_SECRET_BYTES} bytes`);
      const isNew = line !== this.secret;
      this.secret = asBytes(line);
      if (isNew) this.forgetFailures();
    } catch (error) {
      this.problem = reasonOf(error);
    }
  }

  /** The chat with its secret filled in. Throws if there is none to be had. */
  steps(): ChatStep[] {
    const { secret } = this;
    const { chat = [], "chat.secretFile": path } = this.settings;
    if (path !== undefined && secret === undefined)
      throw new Error(`cannot use chat.secretFile ${path}: ${this.problem}`);
    return chat.map(({ wait, send }) => ({ wait, send: asBytes(send.split(SECRET_MARK).join(secret)) }));
  }

  private forgetFailures(): void {
    for (const history of this.devices.values()) history.forgetFailures();
  }
}
