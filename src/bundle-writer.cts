/** Writes the files that bundle.cts reads. As a program it writes the cache, which serves only the Node that has made it. */
const fs = process.getBuiltinModule("node:fs");
const { tmpdir } = process.getBuiltinModule("node:os");
const { PACK, cacheBuildOf, checksumOf, load, openArchive, scriptOf } =
  require("./bundle.cjs") as typeof import("./bundle.cjs");

/** A daemon that has the old file open goes on reading that. */
function writeArchive(name: string, build: string, contents: ReadonlyMap<string, Buffer>): void {
  const path = `${__dirname}/${name}`;
  const entries: Record<string, [start: number, length: number, checksum: number]> = {};
  let start = 0;
  for (const [entry, bytes] of contents) {
    entries[entry] = [start, bytes.length, checksumOf(bytes)];
    start += bytes.length;
  }
  const index = Buffer.from(JSON.stringify({ build, entries }));
  const indexBytes = Buffer.alloc(4);
  indexBytes.writeUInt32LE(index.length);
  fs.writeFileSync(`${path}.new`, Buffer.concat([indexBytes, index, ...contents.values()]), { flush: true });
  fs.renameSync(`${path}.new`, path);
}

/** V8 compiles a function at its first call. So a small daemon runs in a temporary folder, to make the calls of a start. */
async function warmUp(library: typeof import("./index.js")): Promise<void> {
  // A space or a quote would end the path early in the config, which would then name a file that is not ours.
  if (!/^\/[\w./-]*$/.test(tmpdir())) return;
  const folder = fs.mkdtempSync(`${tmpdir()}/logweir-`);
  const config = `
    module(load="imuxsock" sysSock.name="${folder}/log")
    $FileCreateMode 0640
    *.*;mail.none -${folder}/all
    if $msg contains "error" then action(type="omfile" file="${folder}/errors")
  `;
  try {
    await (await library.start(config, { onWarning: () => undefined })).stop();
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
}

async function writeCache(): Promise<void> {
  const pack = openArchive(PACK);
  for (const name of ["cli/main.js", "cli/daemon.js", "daemon/process.js"]) load(name);
  // If it fails, the cache only holds less.
  await warmUp(load("index.js") as typeof import("./index.js")).catch(() => undefined);
  const bytecode = Object.keys(pack.entries).map((entry) => [entry, scriptOf(entry).createCachedData()] as const);
  writeArchive("logweir.cache", cacheBuildOf(pack), new Map(bytecode));
}

if (require.main === module) void writeCache();

export = { writeArchive };
