/** Finds the files that a config has written, with their archives. */
import { type Dirent, readdirSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { asBytes, type Bytes, bytesOf, decodeUtf8, toBuffer } from "../message/bytes.js";
import { PRI_COUNT } from "../message/priority.js";
import { errorCode, reasonOf } from "../support/errors.js";
import { earlierNames } from "./archive-names.js";
import { archiveFolders } from "./logrotate.js";
import type { Fields, LogFile, Reporter, Target } from "./model.js";
import { NamePattern } from "./name-pattern.js";
import { statusOf } from "./stored-file.js";
import { ALL_PRIORITIES } from "./targets.js";

/** Says that one action of the config may have written a file. */
interface Claim {
  readonly target: Target;
  readonly index: number;
  readonly family: Bytes;
  readonly fields: Fields;
}

export function severitiesOf(priorities: bigint): Set<number> {
  const all = Array.from({ length: PRI_COUNT }, (_, pri) => pri);
  return new Set(all.filter((pri) => (priorities >> BigInt(pri)) & 1n).map((pri) => pri & 7));
}

function logFileOf(path: Bytes, claims: readonly Claim[], followsLinks: boolean): LogFile {
  const [first] = claims as [Claim];
  const { family } = claims.find(({ target }) => typeof target.name === "string") ?? first;
  const priorities = claims.reduce((bits, { target }) => bits | BigInt(`0x${target.priorities}`), 0n);
  const severities = severitiesOf(priorities);
  const fields = claims.length === 1 ? first.fields : {};
  return {
    path,
    family,
    group: claims.length === 1 ? `action ${first.index}` : family,
    order: first.index,
    templates: claims.flatMap(({ target }) => target.template ?? []),
    priorities,
    followsLink: followsLinks || claims.some(({ target }) => target.name === path),
    fields: { ...fields, severity: fields.severity ?? (severities.size === 1 ? [...severities][0] : undefined) },
  };
}

class FileWalker {
  readonly claims = new Map<Bytes, Claim[]>();
  private readonly listings = new Map<Bytes, Map<Bytes, Dirent<Buffer>> | undefined>();

  constructor(
    private readonly reporter: Reporter,
    private readonly followsLinks: boolean,
  ) {}

  add(target: Target, index: number): void {
    const pattern = new NamePattern(target);
    if (typeof target.name === "string") {
      if (/^\/(dev(?!\/shm\/)|proc)\//.test(target.name)) return;
      // A folder that cannot be listed may still let the file be opened.
      if (this.list(pattern.folder) === undefined)
        this.claim(target.name, { target, index, family: target.name, fields: {} });
    } else if (pattern.folder === "/") {
      this.reporter.fault(
        `cannot tell where the template ${target.name.name} puts its files: it begins with no folder`,
      );
      return;
    }
    this.walk(pattern.folder, 0, pattern, target, index);
  }

  private walk(folder: Bytes, level: number, pattern: NamePattern, target: Target, index: number): void {
    const here = this.list(folder) ?? new Map<Bytes, Dirent<Buffer>>();
    const others = archiveFolders().map((other) => asBytes(`${resolve(folder, other)}/`));
    for (const place of new Set([folder, ...others])) {
      for (const [name, entry] of this.list(place) ?? []) {
        if (!name.startsWith(pattern.leadAt(level))) continue;
        const path = asBytes(place + name);
        if (entry.isDirectory() || (entry.isSymbolicLink() && statusOf(path)?.isDirectory())) {
          if (place !== folder || !pattern.enters(name, level)) continue;
          if (!entry.isDirectory() && !this.followsLinks)
            this.reporter.fault(`cannot list ${decodeUtf8(path)}: it is a link`);
          else this.walk(asBytes(`${path}/`), level + 1, pattern, target, index);
          continue;
        }
        const names = earlierNames(name).filter((one) => pattern.match(asBytes(folder + one)));
        // "10.0.0.1" is no archive of "10.0.0" unless that exists.
        const original = names.findLast((one) => here.has(one)) ?? names[0];
        if (original === undefined || /\.gz\.part$|^\..+\.order$/.test(name)) continue;
        const family = asBytes(folder + original);
        this.claim(path, { target, index, family, fields: pattern.match(family) ?? {} });
      }
    }
  }

  private claim(path: Bytes, claim: Claim): void {
    const claims = this.claims.get(path) ?? [];
    if (!claims.some(({ index }) => index === claim.index)) this.claims.set(path, [...claims, claim]);
  }

  /** Empty if the folder is missing, as nothing was written there. Undefined if it cannot be read. */
  private list(folder: Bytes): Map<Bytes, Dirent<Buffer>> | undefined {
    try {
      if (!this.listings.has(folder)) {
        const entries = readdirSync(toBuffer(folder), { encoding: "buffer", withFileTypes: true });
        this.listings.set(folder, new Map(entries.map((entry) => [bytesOf(entry.name), entry])));
      }
    } catch (error) {
      const isMissing = errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR";
      if (!isMissing) this.reporter.fault(`cannot list ${decodeUtf8(folder)}: ${reasonOf(error)}`);
      this.listings.set(folder, isMissing ? new Map() : undefined);
    }
    return this.listings.get(folder);
  }
}

/**
 * In the order of the config. Whoever can write in a log folder can link to any file. So without `followsLinks`, only
 * a link that the config itself names is followed.
 */
export function filesOfConfig(targets: readonly Target[], reporter: Reporter, followsLinks: boolean): LogFile[] {
  const walker = new FileWalker(reporter, followsLinks);
  for (const [index, target] of targets.entries()) walker.add(target, index);
  return [...walker.claims].map(([path, claims]) => logFileOf(path, claims, followsLinks));
}

/** A file that the user names. `targets` may tell its format. */
export function namedFile(path: Bytes, targets: readonly Target[]): LogFile {
  const folder = resolve(dirname(path));
  const families = earlierNames(asBytes(basename(path))).map((name) => asBytes(resolve(folder, name)));
  const claims = targets.flatMap((target, index) => {
    const pattern = new NamePattern(target);
    const family = families.find((one) => pattern.match(one));
    return family === undefined ? [] : { target, index, family, fields: pattern.match(family) ?? {} };
  });
  if (claims.length > 0) return logFileOf(path, claims, true);
  const family = families.at(-1) as Bytes;
  return {
    path,
    family,
    group: family,
    order: targets.length,
    templates: [],
    priorities: ALL_PRIORITIES,
    followsLink: true,
    fields: {},
  };
}

/** The archives of files that the user names. */
export function archivesOf(files: readonly LogFile[], reporter: Reporter): LogFile[] {
  const named = new Set(files.map(({ path }) => resolve(path)));
  const byFamily = new Map(files.map((file) => [file.family, file]));
  const targets = [...byFamily.keys()].map((name) => ({
    name,
    template: undefined,
    priorities: "0",
    permitSlash: false,
  }));
  return filesOfConfig(targets, reporter, true)
    .filter(({ path }) => !named.has(path))
    .map(({ path, family }) => ({ ...(byFamily.get(family) as LogFile), path }));
}
