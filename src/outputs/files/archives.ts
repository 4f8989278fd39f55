/**
 * Rotated files: their names, compression and removal. This runs beside the writing, one file at a time.
 * Every step can be repeated, and a plain file is removed only once its compressed form is on the disk under its final
 * name. So whatever a crash leaves is put right by the next pass.
 */
import { constants } from "node:fs";
import { open, readdir, rename, rm } from "node:fs/promises";
import { basename } from "node:path";
import { asBytes, type Bytes, decodeUtf8, toBuffer } from "../../message/bytes.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import type { Rotation } from "./model.js";
import { folderOf } from "./opening.js";

const ARCHIVE = /^(.+)(\.\d{8}T\d{6}\.\d{3}Z)(\.gz(?:\.part)?)?$/s;

interface Job {
  readonly rotation: Rotation;
  readonly account: Account;
}

/** By folder and then by name, so that a thousand dynamic files which rotate at midnight share one listing. */
const asked = new Map<Bytes, Map<string, Job>>();
let working: Promise<void> | undefined;

/** The stamp is in UTC, so that the names sort by age all year. */
export function archiveName(path: Bytes, stampMs: number, extension = ""): Bytes {
  return asBytes(`${path}.${new Date(stampMs).toISOString().replace(/[-:]/g, "")}${extension}`);
}

export function isArchiveName(path: Bytes): boolean {
  return ARCHIVE.test(path);
}

export function tidyArchives(path: Bytes, rotation: Rotation, account: Account): void {
  if (rotation.keep === undefined && !rotation.compress) return;
  const folder = folderOf(path);
  asked.set(folder, (asked.get(folder) ?? new Map<string, Job>()).set(basename(path), { rotation, account }));
  working ??= work();
}

/** Resolves when there is nothing left to compress or remove. */
export async function archivesAreTidy(): Promise<void> {
  await working;
}

async function work(): Promise<void> {
  for (const [folder, jobs] of asked) {
    asked.delete(folder);
    const listing = listArchives(folder);
    for (const [name, { rotation, account }] of jobs) {
      const path = asBytes(`${folder}/${name}`);
      try {
        await tidy(path, (await listing).get(name) ?? new Map(), rotation);
      } catch (error) {
        account.notice("archives", `cannot tidy the rotated files of ${decodeUtf8(path)}: ${describeError(error)}`);
      }
    }
  }
  working = undefined;
}

/** The stamps of a file's archives, each with whether it is there uncompressed. */
type Stamps = Map<string, boolean>;

async function listArchives(folder: Bytes): Promise<Map<string, Stamps>> {
  const byName = new Map<string, Stamps>();
  for (const entry of await readdir(toBuffer(folder), "latin1")) {
    const [, name, stamp, extension] = ARCHIVE.exec(entry) ?? [];
    if (name === undefined || stamp === undefined) continue;
    const stamps: Stamps = byName.get(name) ?? new Map();
    byName.set(name, stamps.set(stamp, stamps.get(stamp) || extension === undefined));
  }
  return byName;
}

async function tidy(path: Bytes, found: Stamps, rotation: Rotation): Promise<void> {
  const { keep = Number.POSITIVE_INFINITY, compress } = rotation;
  const stamps = [...found.keys()].sort();
  const named = (suffix: string): Buffer => toBuffer(asBytes(path + suffix));
  for (const stamp of stamps.splice(0, Math.max(0, stamps.length - keep))) {
    for (const extension of [".gz.part", ".gz", ""]) await rm(named(stamp + extension), { force: true });
  }
  if (!compress) return;
  for (const stamp of stamps.filter((one) => found.get(one))) {
    const part = named(`${stamp}.gz.part`);
    await rm(part, { force: true });
    try {
      await gzipFile(named(stamp), part);
      await rename(part, named(`${stamp}.gz`));
    } finally {
      await rm(part, { force: true });
    }
    const folder = await open(toBuffer(folderOf(path)));
    await folder.sync().finally(() => folder.close());
    await rm(named(stamp));
  }
}

/** The copy gets the mode, owner and time of the original. */
async function gzipFile(from: Buffer, to: Buffer): Promise<void> {
  const [{ createGzip }, { pipeline }] = await Promise.all([import("node:zlib"), import("node:stream/promises")]);
  // Others may be able to write in the folder, and must not get the daemon to read for them through a link.
  const source = await open(from, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const { mode, uid, gid, atime, mtime } = await source.stat();
    const copy = await open(to, "ax", 0o600);
    try {
      await pipeline(source.createReadStream(), createGzip({ chunkSize: 1 << 16 }), async (chunks) => {
        for await (const chunk of chunks) await copy.appendFile(chunk);
      });
      // Without the original's group, its rights for the group would go to another.
      const owned = await copy.chown(uid, gid).then(
        () => true,
        () => false,
      );
      await copy.chmod(mode & (owned ? 0o777 : 0o707));
      await copy.utimes(atime, mtime);
      await copy.sync();
    } finally {
      await copy.close();
    }
  } finally {
    await source.close();
  }
}
