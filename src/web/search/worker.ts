/** The process that does one search for the view. It reads its job from standard input, and answers on standard output. */
// biome-ignore lint/style/noRestrictedImports: this is not the daemon's process.
import { readdirSync, writeFileSync } from "node:fs";
import { constants, setPriority } from "node:os";
import { json } from "node:stream/consumers";
import { crc32 } from "node:zlib";
import { asBytes, type Bytes, decodeUtf8, EMPTY, encodeUtf8, toBuffer } from "../../message/bytes.js";
import { setLocalZone } from "../../message/time.js";
import { filesOfConfig } from "../../search/files.js";
import { LastMatches } from "../../search/last-matches.js";
import type { Line } from "../../search/line.js";
import { type Query, type Reporter, SECOND } from "../../search/model.js";
import { Search } from "../../search/search.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs } from "../../support/timing.js";
import { findZone, UTC } from "../../system/zone.js";
import type { FoundLine, SearchUpdate } from "../protocol.js";
import { HistogramCounter } from "./histogram.js";
import type { Job } from "./request.js";

const MAX_SHOWN_LINES = 1000;
/** Before and after a line. */
const AROUND_LINES = 100;
const MAX_TEXT_BYTES = 4096;
const MAX_NAME_BYTES = 200;
const MAX_DOWNLOAD_MIB = 1024;
const MAX_NOTES = 20;
const UPDATE_EVERY_MS = 250;
/** If the parent changes, the daemon has died, and nobody waits for the answer. */
const DAEMON_PID = process.ppid;

const write = (data: string | Buffer): Promise<unknown> =>
  new Promise((resolve) => process.stdout.write(data, resolve));
const send = (update: SearchUpdate): Promise<unknown> => write(`${JSON.stringify(update)}\n`);
const keyOf = ({ text }: Line): string => crc32(toBuffer(text)).toString(36);

/** Linux gives each thread its own priority, from which that of its disk reads follows. */
function lowerPriority(reporter: Reporter): void {
  try {
    const threads = process.platform === "linux" ? readdirSync("/proc/self/task") : ["0"];
    for (const thread of threads) setPriority(Number(thread), constants.priority.PRIORITY_LOW);
    // When memory runs out, the kernel then ends this process first.
    if (process.platform === "linux") writeFileSync("/proc/self/oom_score_adj", "1000");
  } catch (error) {
    reporter.note(`the search could not lower its priority: ${describeError(error)}`);
  }
}

function foundLine(line: Line): FoundLine {
  const { severity = null, host = EMPTY, tag, program, text = line.text } = line.fields;
  const cut = (value: Bytes, most: number): string =>
    decodeUtf8(value.slice(0, most)) + (value.length > most ? "…" : "");
  const label = cut(tag ?? program ?? EMPTY, MAX_NAME_BYTES);
  return [
    line.time,
    keyOf(line),
    severity,
    cut(host, MAX_NAME_BYTES),
    label,
    cut(text, MAX_TEXT_BYTES),
    line.source.name,
  ];
}

class Answer implements Reporter {
  /** What the next update holds beside the progress. */
  soFar: SearchUpdate = {};
  private readonly said = new Set<string>();
  private nextUpdateMs = 0;

  constructor(private readonly showsProgress: boolean) {}

  get notes(): string[] {
    const all = [...this.said];
    return all.length <= MAX_NOTES
      ? all
      : [...all.slice(0, MAX_NOTES), `and ${all.length - MAX_NOTES} more such notes`];
  }

  readonly note = (text: string): void => void this.said.add(text);
  readonly fault = this.note;

  readonly progress = (doneBytes: number, allBytes: number): void => {
    if (monotonicMs() < this.nextUpdateMs) return;
    this.nextUpdateMs = monotonicMs() + UPDATE_EVERY_MS;
    if (process.ppid !== DAEMON_PID) process.exit(1);
    if (this.showsProgress) void send({ ...this.soFar, progress: Math.min(1, doneBytes / allBytes || 0) });
  };
}

async function overview(search: Search, query: Query, answer: Answer): Promise<Line[]> {
  const until = query.until ?? Math.max(Date.now() * 1000, query.since ?? 0);
  const histogram = new HistogramCounter(query.since ?? Math.min(until, search.beginning ?? until), until);
  const newest = new LastMatches(MAX_SHOWN_LINES, 0);
  let total = 0;
  answer.soFar = { histogram, total };
  for await (const lines of search.all(query)) {
    for (const line of lines) histogram.add(line.time, line.fields.severity);
    newest.add(lines);
    total += lines.length;
    answer.soFar = { histogram, total };
  }
  return newest.take();
}

/**
 * The lines before and after the one with this time and key. That line may be missing, as another search can choose
 * another copy of the message; then the lines around its second are given.
 */
async function around(search: Search, query: Query, time: number, key: string): Promise<Line[]> {
  const second = Math.floor(time / SECOND) * SECOND;
  const before = new LastMatches(AROUND_LINES, 0);
  const after: Line[] = [];
  // With a range, the lines of a file without times would be left out.
  const isTimeless = search.sources.some(({ hasTimes, writtenAt }) => !hasTimes && writtenAt === time);
  if (!isTimeless) before.add(await search.last({ ...query, until: second - 1 }, AROUND_LINES));
  for await (const lines of search.all(isTimeless ? query : { ...query, since: second })) {
    for (const line of lines) {
      const isReached = after.length > 0 || line.time >= second + SECOND || (line.time === time && keyOf(line) === key);
      if (isReached) after.push(line);
      else before.add([line]);
      if (after.length > AROUND_LINES) return [...before.take(), ...after];
    }
  }
  return [...before.take(), ...after];
}

async function download(search: Search, query: Query, answer: Answer): Promise<void> {
  let bytes = 0;
  for await (const lines of search.all(query)) {
    const text = toBuffer(asBytes(`${lines.map((line) => line.text).join("\n")}\n`));
    await write(text);
    bytes += text.length;
    if (bytes < MAX_DOWNLOAD_MIB * 2 ** 20) continue;
    answer.note(`a download ends after ${MAX_DOWNLOAD_MIB} MiB; later lines are left out`);
    break;
  }
  await write(toBuffer(encodeUtf8(answer.notes.map((note) => `logweir: ${note}\n`).join(""))));
}

export async function searchForView(): Promise<void> {
  const { task, query, targets } = (await json(process.stdin)) as Job;
  const answer = new Answer(task.kind !== "download");
  lowerPriority(answer);
  try {
    setLocalZone((await findZone(process.env)) ?? UTC);
    if (targets.length === 0) answer.note("the config writes no files, so there is nothing to search");
    const search = await Search.open((reporter) => filesOfConfig(targets, reporter, false), answer);
    if (task.kind === "download") return await download(search, query, answer);
    const lines = await (task.kind === "around"
      ? around(search, query, task.time, task.key)
      : overview(search, query, answer));
    await send({ ...answer.soFar, notes: answer.notes, lines: lines.map(foundLine) });
  } catch (error) {
    if (task.kind === "download") throw error;
    await send({ error: describeError(error) });
  }
}
