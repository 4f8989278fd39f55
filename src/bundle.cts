/**
 * Runs the compiled files from dist/logweir.pack, in which scripts/bundle.js has made a function of each. What every
 * daemon needs is one entry of the pack. Each other file is an entry of its own, which is read when it is first
 * imported, so a module costs nothing unless a config uses it. The pack stays open: a daemon that loads a module at a
 * reload gets its own version, also after an upgrade or after it has dropped its privileges.
 *
 * dist/logweir.cache has V8's bytecode for each entry. If it is missing, damaged or made for another V8, the start is
 * only slower. bundle-writer.cts writes both files.
 */
const fs = process.getBuiltinModule("node:fs");
const { Script } = process.getBuiltinModule("node:vm");

const PACK = `${__dirname}/logweir.pack`;
const CACHE = `${__dirname}/logweir.cache`;
const CORE = "core";
const LENGTH_BYTES = 4;
const SAMPLE_EVERY_BYTES = 251;
const MIN_SAMPLES = 32;

/** Both files hold the length of their index, the index as JSON, and then the contents of their entries. */
interface Index {
  /** Of a pack, the hash of its text. Of a cache, what it was made for: V8 compares only the length of an entry's text. */
  readonly build: string;
  readonly entries: Readonly<Record<string, readonly [start: number, length: number, checksum: number]>>;
}

interface Archive extends Index {
  read(entry: string): Buffer;
}

/**
 * V8 crashes on damaged bytecode. This looks at two words of each disk sector, which finds one that was lost or
 * overwritten. A longer loop would be optimised, and that costs each start 3 MiB.
 */
function checksumOf(bytes: Buffer): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const step = Math.min(SAMPLE_EVERY_BYTES, Math.ceil(bytes.length / MIN_SAMPLES));
  let sum = 0;
  for (let at = 0; at + 4 <= bytes.length; at += step) sum = (sum * 31 + view.getInt32(at)) | 0;
  return sum;
}

function openArchive(path: string): Archive {
  const fd = fs.openSync(path, "r");
  const damaged = (): Error =>
    new Error(`${path} is damaged, or was overwritten while in use; restart logweir, or else install it again`);
  const readAt = (start: number, length: number): Buffer => {
    const buffer = Buffer.allocUnsafeSlow(length);
    if (fs.readSync(fd, buffer, 0, length, start) < length) throw damaged();
    return buffer;
  };
  const indexBytes = readAt(0, LENGTH_BYTES).readUInt32LE();
  const index = JSON.parse(readAt(LENGTH_BYTES, indexBytes).toString()) as Index;
  const read = (entry: string): Buffer => {
    const [start, length, checksum] = index.entries[entry] as [number, number, number];
    const bytes = readAt(LENGTH_BYTES + indexBytes + start, length);
    if (checksumOf(bytes) !== checksum) throw damaged();
    return bytes;
  };
  return { ...index, read };
}

function unlessItFails<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** What a cache must have been made for. */
function cacheBuildOf(pack: Index): string {
  return `${pack.build} ${process.versions.v8} ${process.arch}`;
}

/** They are opened at the first use, as the build needs this file before they exist. */
let archives: { readonly pack: Archive; readonly cache: Archive | undefined } | undefined;
const scripts = new Map<string, InstanceType<typeof Script>>();

function scriptOf(entry: string): InstanceType<typeof Script> {
  archives ??= { pack: openArchive(PACK), cache: unlessItFails(() => openArchive(CACHE)) };
  const { pack, cache } = archives;
  let script = scripts.get(entry);
  if (script === undefined) {
    const cachedData = cache?.build === cacheBuildOf(pack) ? unlessItFails(() => cache.read(entry)) : undefined;
    // A cache keeps the name that it was made with, so the name holds no path. daemon/crash.ts looks for it.
    script = new Script(pack.read(entry).toString("latin1"), { filename: `/logweir.pack/${entry}`, cachedData });
    scripts.set(entry, script);
  }
  return script;
}

/** Gives the function of each file of an entry. */
function evaluate(entry: string): Readonly<Record<string, (linker: object) => unknown>> {
  return scriptOf(entry).runInThisContext();
}

let core: ReturnType<typeof evaluate> | undefined;
const loaded = new Map<string, unknown>();

/** Runs a file, once, and gives its exports. So a user's module that imports the library gets the daemon's own classes. */
function load(name: string): unknown {
  core ??= evaluate(CORE);
  if (!loaded.has(name)) loaded.set(name, (core[name] ?? evaluate(name)[name])?.(linker));
  return loaded.get(name);
}

/** What stands in for `import` and `import.meta.url`, which a Script cannot use. */
const linker = {
  load,
  loadLater: async (name: string) => load(name),
  require,
  import: (name: string) => import(name),
  urlOf: (name: string) => process.getBuiltinModule("node:url").pathToFileURL(`${__dirname}/${name}`).href,
};

const bundle = { PACK, cacheBuildOf, checksumOf, load, openArchive, scriptOf };
export = bundle;
