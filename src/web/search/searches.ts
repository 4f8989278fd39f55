/**
 * Runs each of a view's searches as a process of its own. So it can be killed at any moment, also while a disk hangs,
 * and its memory is not the daemon's. The daemon only passes its output on, as fast as the browser reads.
 */
// biome-ignore lint/style/noRestrictedImports: it starts only the daemon's own installation.
import { spawn } from "node:child_process";
import type { ServerResponse } from "node:http";
import { fileURLToPath } from "node:url";
import type { OutputContext } from "../../module/output.js";
import { describeError } from "../../support/errors.js";
import { connectionBudget, reserveDescriptors } from "../../system/descriptors.js";
import { reply } from "../listener.js";
import type { SearchUpdate } from "../protocol.js";
import { parseRequest } from "./request.js";

const MAX_SEARCHES = 3;
const MAX_MINUTES = { overview: 2, around: 2, download: 10 };
const MAX_HEAP_MIB = 256;
/**
 * Starting a search takes both ends of three pipes: its input, its output, and the one by which Node learns that it has
 * started.
 */
const DESCRIPTORS = 6;
const CLI = fileURLToPath(new URL("../../cli.js", import.meta.url));

export class Searches {
  /** For each running search, the function that ends it. */
  private readonly running = new Set<(reason: string) => void>();

  async answer(url: URL, response: ServerResponse, { account, fileTargets }: OutputContext): Promise<void> {
    let request: ReturnType<typeof parseRequest>;
    try {
      request = parseRequest(url.searchParams);
    } catch (error) {
      return reply(response, 400, `${describeError(error)}\n`);
    }
    const isDownload = request.task.kind === "download";
    const type = isDownload ? "text/plain" : "application/x-ndjson";
    if (response.req.method === "HEAD") return reply(response, 200, "", type);
    const job = JSON.stringify({ ...request, targets: (await fileTargets?.()) ?? [] });
    if (response.req.socket.destroyed) return;
    if (this.running.size >= MAX_SEARCHES || !connectionBudget.hasRoom) {
      return reply(response.setHeader("Retry-After", 1), 503, "Too many searches are under way. Try again soon.\n");
    }
    account.count("searches");
    if (isDownload) response.setHeader("Content-Disposition", 'attachment; filename="search.log"');
    response.writeHead(200, { "Content-Type": `${type}; charset=utf-8`, "X-Accel-Buffering": "no" }).flushHeaders();
    this.run(job, response, isDownload, MAX_MINUTES[request.task.kind]);
  }

  stopAll(): void {
    for (const stop of this.running) stop("The view was closed, or its settings have changed.");
  }

  private run(job: string, response: ServerResponse, isDownload: boolean, minutes: number): void {
    const args = [`--max-old-space-size=${MAX_HEAP_MIB}`, CLI, "search", "--for-view"];
    const child = spawn(process.execPath, args, { stdio: ["pipe", "pipe", "ignore"] });
    const endReservation = reserveDescriptors(DESCRIPTORS);
    const stop = (error: string): void => {
      child.kill("SIGKILL");
      child.stdout?.destroy();
      // A broken connection is the only way to tell a browser that a download is not whole.
      if (isDownload || response.writableNeedDrain) response.destroy();
      else if (!response.writableEnded) response.end(`\n${JSON.stringify({ error } satisfies SearchUpdate)}\n`);
    };
    const timer = setTimeout(
      stop,
      minutes * 60_000,
      `The search was stopped after ${minutes} minutes. Narrow its range.`,
    );
    this.running.add(stop);
    child.on("error", (error) => stop(`The search could not be started: ${describeError(error)}`));
    child.on("close", (status, signal) => {
      clearTimeout(timer);
      endReservation();
      this.running.delete(stop);
      if (status === 0) response.end();
      else stop(`The search ended with ${signal ?? `status ${status}`}.`);
    });
    response.on("close", () => stop("The browser has left."));
    child.stdin?.on("error", () => undefined).end(job);
    child.stdout?.pipe(response, { end: false });
  }
}
