import type { ServerResponse } from "node:http";
import { HEARTBEAT_MS, type Hello, type Update } from "../protocol.js";
import type { Feed } from "./feed.js";

const UPDATE_BYTES = 65_536;
/** A browser that reads nothing for so long is cut off, to free its place. It reconnects when it wakes. */
const MAX_STALLED_BEATS = 12;

/**
 * One browser: a position in the feed. It is written to only while its socket has room, so a slow one holds one update
 * at most, and finds a gap where the history has moved on without it.
 */
export class Watcher {
  private lastId: number;
  private inputsVersion = -1;
  private stalledBeats = 0;
  private readonly heartbeat = setInterval(() => this.beat(), HEARTBEAT_MS).unref();

  /** `resume` is "EPOCH:ID" for a browser that has been here before. */
  constructor(
    private readonly feed: Feed,
    private readonly response: ServerResponse,
    about: Pick<Hello, "hostname" | "canSearch">,
    resume: string | null,
  ) {
    const [epoch, id] = resume?.split(":") ?? [];
    this.lastId = epoch === feed.epoch && Number(id) > 0 ? Number(id) : feed.history.idBefore(feed.recent);
    response.on("drain", () => {
      this.stalledBeats = 0;
      // On loopback a drain follows at once. Waiting a turn lets the inputs run between two updates.
      setImmediate(() => this.catchUp());
    });
    // The last header keeps nginx from holding the stream back.
    response.writeHead(200, { "Content-Type": "text/event-stream; charset=utf-8", "X-Accel-Buffering": "no" });
    this.send({ hello: { ...about, epoch: feed.epoch, nowMs: Date.now() } });
    this.catchUp();
  }

  catchUp(): void {
    const { history, inputs } = this.feed;
    if (this.hasRoom && this.inputsVersion !== inputs.version) {
      this.send(inputs.since(this.inputsVersion));
      this.inputsVersion = inputs.version;
    }
    while (this.hasRoom) {
      const entries = history.after(this.lastId, UPDATE_BYTES);
      if (entries.length === 0) break;
      this.lastId = entries.at(-1)?.id ?? this.lastId;
      this.write(`{"entries":[${entries.map(({ json }) => json).join(",")}]}`);
    }
  }

  close(): void {
    clearInterval(this.heartbeat);
    this.response.destroy();
  }

  private get hasRoom(): boolean {
    const { response } = this;
    return !response.writableNeedDrain && !response.destroyed && !response.writableEnded;
  }

  private beat(): void {
    if (this.hasRoom) this.send({});
    else if (++this.stalledBeats > MAX_STALLED_BEATS) this.close();
  }

  private send(update: Update): void {
    this.write(JSON.stringify(update));
  }

  private write(json: string): void {
    this.response.write(Buffer.from(`data: ${json}\n\n`, "latin1"));
  }
}
