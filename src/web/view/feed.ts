/**
 * Takes the messages of one view, and publishes them a period at a time. Its work does not depend on who watches.
 * What the sampler turns away is not formatted. Only the newest few of those are held until the period ends, so that
 * the view always ends with the message that came last. The bulk of a burst is held too, as it may turn out to be the
 * beginning of a flood. What is held keeps its batch alive, but never for longer than a period.
 */
import { randomUUID } from "node:crypto";
import type { Message } from "../../message/message.js";
import type { Account } from "../../stats/account.js";
import { monotonicMs } from "../../support/timing.js";
import { encodeEntry, metadataOf, type Place, placeOf, type Style } from "./entry.js";
import { History, type Kept } from "./history.js";
import { InputTable, MAX_INPUTS } from "./inputs.js";
import { BURST, Sampler } from "./sampler.js";

const PERIOD_MS = 100;
/** Nobody reads a flood, and each update costs the browser a whole new screen. */
const FLOOD_PERIOD_MS = 1000;
/** A power of two. */
const NEWEST = 64;
/** So many of a period are formatted as they come, which is all of them on most hosts. */
const PROMPT = 128;
/** A browser that keeps up must find a whole burst still there. */
const MIN_CAPACITY = 2 * BURST;

/** One action that writes to the view. */
export interface Writer extends Style {
  readonly account: Account;
}

/** A message, or a change to the tree, which takes effect after the message of that id. */
type Item = Place & ((Kept & { readonly weight: number }) | { readonly id: number; readonly added: boolean });

export class Feed {
  readonly epoch = randomUUID();
  readonly history = new History();
  readonly inputs = new InputTable();
  /** How many entries a browser gets on opening. */
  recent = 0;
  private lastId = 0;
  private readonly sampler = new Sampler();
  private items: Item[] = [];
  private burst: { readonly id: number; readonly message: Message; readonly writer: Writer }[] = [];
  private treeChanges = 0;
  private turnedAway = 0;
  private readonly newest: (Message | undefined)[] = Array(NEWEST).fill(undefined);
  private readonly newestIds = new Float64Array(NEWEST);
  private readonly newestWriters: (Writer | undefined)[] = Array(NEWEST).fill(undefined);
  private timer: NodeJS.Timeout | undefined = undefined;
  private periodStartMs = 0;

  constructor(private readonly onPublish: () => void) {}

  write(message: Message, writer: Writer): void {
    if (message.variables !== undefined && this.changesTree(message, writer)) return;
    const id = ++this.lastId;
    if (this.sampler.admits(message)) {
      this.admit(id, message, writer);
      return;
    }
    const slot = this.turnedAway++ & (NEWEST - 1);
    this.newest[slot] = message.copy();
    this.newestIds[slot] = id;
    if (this.newestWriters[slot] !== writer) this.newestWriters[slot] = writer;
  }

  endBatch(): void {
    if (this.timer !== undefined) return;
    this.periodStartMs = monotonicMs();
    this.timer = setTimeout(() => this.publish(), this.sampler.flooded ? FLOOD_PERIOD_MS : PERIOD_MS).unref();
  }

  /** Ends the period now. */
  publish(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.keepBurst();
    this.keepNewest();
    const items = this.items.sort((a, b) => a.id - b.id);
    [this.items, this.treeChanges] = [[], 0];
    for (const item of items) {
      if ("json" in item) this.inputs.add(item, item.weight);
      else if (item.added) this.inputs.add(item, 0);
      else this.inputs.remove(item);
    }
    const entries = items.filter((item) => "json" in item);
    this.history.append(entries, Math.max(this.recent, MIN_CAPACITY));
    this.sampler.renew(monotonicMs() - this.periodStartMs);
    if (!this.sampler.rested) this.endBatch();
    this.onPublish();
  }

  private changesTree(message: Message, writer: Writer): boolean {
    const event = metadataOf(message, "event");
    if (event !== "input-added" && event !== "input-removed") return false;
    if (this.treeChanges++ >= MAX_INPUTS) writer.account.count("skipped");
    else this.items.push({ ...placeOf(message, writer), id: this.lastId + 0.5, added: event === "input-added" });
    return true;
  }

  private admit(id: number, message: Message, writer: Writer): void {
    // Only formatting tells the size of a template's text.
    if (this.items.length < PROMPT || this.sampler.flooded || writer.render !== undefined) {
      this.sampler.charge(this.keep(id, message, writer, 1));
    } else {
      this.sampler.charge(message.raw.length);
      this.burst.push({ id, message: message.copy(), writer });
    }
  }

  private keepBurst(): void {
    const beganFlood = this.turnedAway > BURST;
    for (const { id, message, writer } of this.burst) {
      if (!beganFlood || this.sampler.isQuiet(message)) this.keep(id, message, writer, 1);
      else this.turnedAway++;
    }
    this.burst = [];
  }

  /** `weight` is how many messages it stands for. Returns its size. */
  private keep(id: number, message: Message, writer: Writer, weight: number): number {
    const { source, stream } = placeOf(message, writer);
    const json = encodeEntry(id, message, { source, stream }, writer);
    this.items.push({ source, stream, id, json, weight });
    return json.length;
  }

  private keepNewest(): void {
    const { turnedAway } = this;
    const count = Math.min(turnedAway, NEWEST);
    for (let slot = 0; slot < count; slot++) {
      const writer = this.newestWriters[slot] as Writer;
      this.keep(this.newestIds[slot] as number, this.newest[slot] as Message, writer, turnedAway / count);
    }
    if (turnedAway > count) this.newestWriters[0]?.account.count("skipped", turnedAway - count);
    this.newest.fill(undefined);
    this.turnedAway = 0;
  }
}
