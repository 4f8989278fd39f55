/**
 * Runs the compiled files from dist/logweir.pack, in which scripts/bundle.js has made a function of each. What every
 * daemon needs is one entry of the pack. Each other file is an entry of its own, which is read when it is first
 * imported, so a module costs nothing unless a config uses it. The pack stays open: a daemon that loads a module at a
 * reload gets its own version, also after an upgrade or after it has dropped its privileges.
 *
 * dist/logweir.cache has V8's bytecode for each entry. V8 turns down what another version has made, and the start is
 * then only slower. bundle-writer.cts writes both files.
 */
const fs = process.getBuiltinModule("node:fs");
const { Script } = process.getBuiltinModule("node:vm");

const PACK = `${__dirname}/logweir.pack`;
const CACHE = `${__dirname}/logweir.cache`;
const CORE = "core";
const LENGTH_BYTES = 4;

/** Both files hold the length of their index, the index as JSON, and then the contents of their entries. */
interface Index {
  /** The same in a pack and its cache. V8 itself compares only the length of an entry's text. */
  readonly build: string;
  readonly entries: Readonly<Record<string, readonly [start: number, length: number]>>;
}

interface Archive extends Index {
  read(entry: string): Buffer;
}

function openArchive(path: string): Archive {
  const fd = fs.openSync(path, "r");
  const readAt = (start: number, length: number): Buffer => {
    const buffer = Buffer.allocUnsafeSlow(length);
    if (fs.readSync(fd, buffer, 0, length, start) < length) throw new Error(`${path} is cut short`);
    return buffer;
  };
  const indexBytes = readAt(0, LENGTH_BYTES).readUInt32LE();
  const index = JSON.parse(readAt(LENGTH_BYTES, indexBytes).toString()) as Index;
  const read = (entry: string): Buffer => {
    const [start, length] = index.entries[entry] as [number, number];
    return readAt(LENGTH_BYTES + indexBytes + start, length);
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

const pack = openArchive(PACK);
const cache = unlessItFails(() => openArchive(CACHE));
const scripts = new Map<string, InstanceType<typeof Script>>();

function scriptOf(entry: string): InstanceType<typeof Script> {
  let script = scripts.get(entry);
  if (script === undefined) {
    const cachedData = cache?.build === pack.build ? unlessItFails(() => cache.read(entry)) : undefined;
    script = new Script(pack.read(entry).toString("latin1"), { filename: `${PACK}/${entry}`, cachedData });
    scripts.set(entry, script);
  }
  return script;
}

/** Gives the function of each file of an entry. */
function evaluate(entry: string): Readonly<Record<string, (linker: object) => unknown>> {
  return scriptOf(entry).runInThisContext();
}

const core = evaluate(CORE);
const loaded = new Map<string, unknown>();

/** Runs a file, once, and gives its exports. So a user's module that imports the library gets the daemon's own classes. */
function load(name: string): unknown {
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

const bundle = { load, pack, scriptOf };
export = bundle;
