/**
 * Rotated files: their names, compression and removal. This runs beside the writing, one file of a lane at a time.
 * Every step can be repeated, and a plain file is removed only once its compressed form is on the disk under its final
 * name. So whatever a crash leaves is put right by the next pass.
 */
import { constants } from "node:fs";
import { basename } from "node:path";
import { asBytes, type Bytes, bytesOf, decodeUtf8 } from "../../message/bytes.js";
import { describeError } from "../../support/errors.js";
import * as fs from "../../system/file-calls.js";
import type { Lane } from "../../system/lane.js";
import type { FileSettings, Rotation } from "./model.js";
import { folderOf } from "./opening.js";

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_TRUNC, O_WRONLY } = constants;
const ARCHIVE = /^(.+)(\.\d{8}T\d{6}\.\d{3}Z)(\.gz(?:\.part)?)?$/s;
const CHUNK_BYTES = 1 << 16;
const MAX_ORDER_BYTES = 1 << 20;

interface Job {
  readonly rotation: Rotation;
  readonly settings: FileSettings;
  /** The stamps of the archives that were made since the last pass, in order. */
  readonly made: readonly string[];
}

/** By folder and then by name, so that a thousand dynamic files which rotate at midnight share one listing. */
type Jobs = Map<Bytes, Map<string, Job>>;
/** The stamps of a file's archives, each with whether it is there uncompressed. */
type Stamps = Map<string, boolean>;

const passes = new Map<Lane, { readonly jobs: Jobs; readonly done: Promise<void> }>();

/** What follows the file's name. It is in UTC, so that the names sort by age all year. */
export function stampOf(timeMs: number): string {
  return `.${new Date(timeMs).toISOString().replace(/[-:]/g, "")}`;
}

export function isArchiveName(path: Bytes): boolean {
  return ARCHIVE.test(path);
}

export function tidyArchives(path: Bytes, rotation: Rotation, settings: FileSettings, ...made: string[]): void {
  if (rotation.keep === undefined && !rotation.compress) return;
  const { lane } = settings;
  const jobs: Jobs = passes.get(lane)?.jobs ?? new Map();
  const inFolder = jobs.get(folderOf(path)) ?? new Map<string, Job>();
  const earlier = inFolder.get(basename(path))?.made ?? [];
  jobs.set(folderOf(path), inFolder.set(basename(path), { rotation, settings, made: [...earlier, ...made] }));
  if (!passes.has(lane)) passes.set(lane, { jobs, done: work(lane, jobs) });
}

/** Resolves when there is nothing left to compress or remove. */
export async function archivesAreTidy(lane: Lane): Promise<void> {
  await passes.get(lane)?.done;
}

async function work(lane: Lane, jobs: Jobs): Promise<void> {
  for (const [folder, inFolder] of jobs) {
    jobs.delete(folder);
    const listing = listArchives(lane, folder);
    for (const [name, job] of inFolder) {
      const path = asBytes(`${folder}/${name}`);
      try {
        const found = (await listing).get(name) ?? new Map();
        // A file that was rotated during the listing is left to the next pass, which knows that it is the newest.
        for (const stamp of jobs.get(folder)?.get(name)?.made ?? []) found.delete(stamp);
        await tidy(path, found, job);
      } catch (error) {
        const text = `cannot tidy the rotated files of ${decodeUtf8(path)}: ${describeError(error)}`;
        job.settings.account.notice("archives", text);
      }
    }
  }
  passes.delete(lane);
}

async function listArchives(lane: Lane, folder: Bytes): Promise<Map<string, Stamps>> {
  const byName = new Map<string, Stamps>();
  for (const entry of await lane.callInTime(fs.readdir, folder)) {
    const [, name, stamp, extension] = ARCHIVE.exec(entry.name) ?? [];
    if (name === undefined || stamp === undefined) continue;
    const stamps: Stamps = byName.get(name) ?? new Map();
    byName.set(name, stamps.set(stamp, stamps.get(stamp) || extension === undefined));
  }
  return byName;
}

async function tidy(path: Bytes, found: Stamps, job: Job): Promise<void> {
  const { lane } = job.settings;
  const named = (suffix: string): Bytes => asBytes(path + suffix);
  const remove = (suffix: string): Promise<void> => lane.callInTime(fs.remove, named(suffix)).catch(fs.unlessMissing);
  for (const stamp of await beyondKeep(path, found, job)) {
    for (const extension of [".gz.part", ".gz", ""]) await remove(stamp + extension);
    found.delete(stamp);
  }
  for (const [stamp, isPlain] of job.rotation.compress ? found : []) {
    if (!isPlain) continue;
    await remove(`${stamp}.gz.part`);
    try {
      await gzipFile(lane, named(stamp), named(`${stamp}.gz.part`));
      await lane.call(fs.rename, named(`${stamp}.gz.part`), named(`${stamp}.gz`));
    } finally {
      await remove(`${stamp}.gz.part`);
    }
    await fs.syncFolder(lane, folderOf(path));
    await remove(stamp);
  }
}

/**
 * Gives the stamps of the oldest archives. After a clock error the names do not sort by age, so for as long as that
 * lasts, a hidden file beside them lists their stamps in the order in which they were made.
 */
async function beyondKeep(path: Bytes, found: Stamps, { rotation, settings, made }: Job): Promise<string[]> {
  if (rotation.keep === undefined) return [];
  const { lane, account } = settings;
  const orderPath = asBytes(`${folderOf(path)}/.${basename(path)}.order`);
  const saved = await lane.callInTime(fs.readFile, orderPath, MAX_ORDER_BYTES).catch(fs.unlessMissing);
  const known = [...(saved ? bytesOf(saved).split("\n") : []), ...[...found.keys()].sort()];
  const stamps = [...new Set([...known.filter((stamp) => !made.includes(stamp)), ...made])].filter((one) =>
    found.has(one),
  );
  const oldest = stamps.splice(0, Math.max(0, stamps.length - rotation.keep));
  if (stamps.join() === stamps.toSorted().join()) {
    if (saved) await lane.callInTime(fs.remove, orderPath);
    return oldest;
  }
  if (!saved) account.notice("clock", `the rotated files of ${decodeUtf8(path)} show that the clock was or is wrong`);
  // This write may fail on a full disk, where it matters more to go on and remove the oldest archives.
  await withFile(lane, orderPath, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW, (fd) =>
    fs.writeAll(lane, fd, Buffer.from([...oldest, ...stamps].join("\n"))),
  ).catch(() => undefined);
  return oldest;
}

async function withFile(lane: Lane, path: Bytes, flags: number, use: (fd: number) => Promise<void>): Promise<void> {
  const fd = await lane.callInTime(fs.open, path, flags | O_NONBLOCK, 0o600);
  await use(fd).finally(() => fs.closeQuietly(lane, fd));
}

/** The copy gets the mode, owner and time of the original. */
async function gzipFile(lane: Lane, from: Bytes, to: Bytes): Promise<void> {
  const [{ createGzip }, { pipeline }] = await Promise.all([import("node:zlib"), import("node:stream/promises")]);
  async function* chunksOf(fd: number): AsyncIterable<Buffer> {
    for (;;) {
      const chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
      const length = await lane.call(fs.read, fd, chunk);
      if (length === 0) return;
      yield chunk.subarray(0, length);
    }
  }
  // Others may be able to write in the folder, and must not get the daemon to read for them through a link.
  await withFile(lane, from, O_RDONLY | O_NOFOLLOW, (source) =>
    withFile(lane, to, O_WRONLY | O_CREAT | O_EXCL, async (copy) => {
      const { mode, uid, gid, mtimeMs } = await lane.call(fs.fstat, source);
      await pipeline(chunksOf(source), createGzip({ chunkSize: CHUNK_BYTES }), async (chunks) => {
        for await (const chunk of chunks) await fs.writeAll(lane, copy, chunk);
      });
      // If the copy cannot get the original's group, the group's rights are dropped, as they would go to another group.
      const rights = await lane.call(fs.chown, copy, uid, gid).then(
        () => 0o777,
        () => 0o707,
      );
      await lane.call(fs.chmod, copy, mode & rights);
      await lane.call(fs.setTime, copy, mtimeMs);
      await lane.call(fs.sync, copy);
    }),
  );
}
