// The pack that the command and the library run, and its code cache.
import { cpSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import test from "ava";
import bundle from "../../dist/bundle.cjs";
import { run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { BY_INPUT, freePorts, inputs, sendStream } from "../support/network.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** A copy of what the package has of the command. Gives the path of a file in its dist/. */
function install(t) {
  const home = temporaryFolder(t);
  for (const name of ["cli.js", "bundle.cjs", "bundle-writer.cjs", "logweir.pack", "logweir.cache"]) {
    cpSync(join(ROOT, "dist", name), join(home, "dist", name));
  }
  for (const name of ["package.json", "build", "node_modules"]) symlinkSync(join(ROOT, name), join(home, name));
  return (name) => join(home, "dist", name);
}

/** Runs the core of an installation, and says what became of its cache. */
async function cacheState(dist) {
  const script = `const { load, scriptOf } = require(process.argv[1]);
    load("daemon/process.js");
    console.log({ true: "rejected", false: "used", undefined: "unused" }[scriptOf("core").cachedDataRejected]);`;
  const { code, stdout, stderr } = await run(process.execPath, ["-e", script, dist("bundle.cjs")]);
  return code === 0 ? stdout.trim() : `${code} ${stderr}`;
}

test("each packed file exports what its ES module does", async (t) => {
  const entries = Object.keys(bundle.openArchive(bundle.PACK).entries);
  const names = entries.flatMap((entry) => Object.keys(bundle.scriptOf(entry).runInThisContext()));
  const kinds = (exports) => Object.fromEntries(Object.entries(exports).map(([name, value]) => [name, typeof value]));
  t.true(names.includes("cli/main.js") && names.includes("inputs/imtcp.js"));
  for (const name of names) t.deepEqual(kinds(bundle.load(name)), kinds(await import(`../../dist/${name}`)), name);
});

test("a cache that is missing, damaged or another build's is left unused", async (t) => {
  const dist = install(t);
  const path = dist("logweir.cache");
  rmSync(path);
  t.is(await cacheState(dist), "unused");
  // The checkout's own cache may be another Node's.
  const written = await run(process.execPath, [dist("bundle-writer.cjs")]);
  t.like(written, { code: 0, stdout: "", stderr: "" });
  const whole = readFileSync(path);
  const faults = {
    empty: "",
    short: whole.subarray(0, 100_000),
    "a lost sector": Buffer.from(whole).fill(0, 160 * 512, 161 * 512),
    "another build": Buffer.from(whole).fill("x", 20, 21),
  };
  t.is(await cacheState(dist), "used");
  for (const [name, bytes] of Object.entries(faults)) {
    writeFileSync(path, bytes);
    t.is(await cacheState(dist), "unused", name);
  }
});

/** Starts a daemon that has not loaded imtcp, changes its installation, and reloads it with imtcp. */
async function reloadAfter(t, change) {
  const dist = install(t);
  const ports = await freePorts("tcp");
  const daemon = await startDaemon(t, BY_INPUT, { program: [process.execPath, dist("cli.js")] });
  change(dist);
  return { daemon, ports, reload: await daemon.reload(inputs("imtcp", ports, { tcp: "" }) + BY_INPUT) };
}

test("after an upgrade, a reload loads a new module of the daemon's own version", async (t) => {
  const { daemon, ports, reload } = await reloadAfter(t, (dist) => {
    for (const name of ["logweir.pack", "logweir.cache"]) {
      writeFileSync(dist("new"), "another version");
      renameSync(dist("new"), dist(name));
    }
  });
  t.true(reload.ok);
  await sendStream(t, ports.tcp, "served\n");
  t.deepEqual(await daemon.waitForLines("tcp", 1), ["served"]);
});

test("if the pack was overwritten in place, such a reload is refused and says why", async (t) => {
  const { daemon, reload } = await reloadAfter(t, (dist) => {
    writeFileSync(dist("logweir.pack"), Buffer.concat([Buffer.from("longer"), readFileSync(dist("logweir.pack"))]));
  });
  t.false(reload.ok);
  t.regex(reload.report, /logweir\.pack is damaged, or was overwritten while in use; restart logweir/);
  t.is(await daemon.stop(), 0);
});

test("an installation that was moved with its cache still knows an exception of its own", async (t) => {
  const script = `const { load } = require(process.argv[1]);
    process.on("uncaughtException", (error) => console.log(load("daemon/crash.js").isOwnFault(error)));
    setImmediate(load("message/message.js").Message.prototype.copy);`;
  const { stdout } = await run(process.execPath, ["-e", script, install(t)("bundle.cjs")]);
  t.is(stdout, "true\n");
});
