/** Installs with npm as a user would, outside the checkout and under a temporary prefix. */
import { cpSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import test from "ava";
import { freePort, startDaemon, temporaryFolder } from "../support/daemon.js";
import { startPtys } from "../support/ptys.js";
import { copyCheckout, copySources, PATIENCE_MS, ROOT, succeed } from "./support.js";

const NO_COMPILER = { CC: "/nonexistent", CXX: "/nonexistent" };
const PREBUILT = `prebuilds/linux-${process.arch}/logweir.node`;

const work = mkdtempSync(join(tmpdir(), "logweir-"));
let packed;

test.before(async (t) => {
  t.timeout(PATIENCE_MS);
  await copyCheckout(`${work}/checkout`);
  [packed] = JSON.parse(
    await succeed("npm", ["pack", "--json", "--pack-destination", work], { cwd: `${work}/checkout` }),
  );
  rmSync(`${work}/checkout`, { recursive: true });
});
test.after.always(() => rmSync(work, { recursive: true }));

async function installGlobally(t, { from = join(work, packed.filename), flags = [], env = NO_COMPILER } = {}) {
  t.timeout(PATIENCE_MS);
  const prefix = temporaryFolder(t);
  await succeed("npm", ["install", "-g", "--prefix", prefix, ...flags, from], { cwd: prefix, env });
  return { prefix, program: `${prefix}/bin/logweir`, home: `${prefix}/lib/node_modules/logweir` };
}

/** The main job: a local message reaches a file, with the pid that only the addon can learn. */
async function assertLogs(t, program) {
  const config = 'module(load="imuxsock" sysSock.name="@DIR@/log" sysSock.usePIDFromSystem="on")\nuser.* @DIR@/out\n';
  const daemon = await startDaemon(t, config, { program: [program] });
  await succeed("logger", ["-u", daemon.path("log"), "-t", "app", "installed"]);
  t.regex((await daemon.waitForLines("out", 1))[0], / app\[\d+\]: installed$/);
  await succeed(program, ["send", "-u", daemon.path("log"), "sent"]);
  t.regex((await daemon.waitForLines("out", 2))[1], /: sent$/);
  t.is(await daemon.stop(), 0);
}

test.serial("the tarball holds what runs, the addon and its sources, and nothing else", (t) => {
  const paths = packed.files.map(({ path }) => path);
  const wanted = /^(dist|native|examples|layouts|scripts\/systemd)\/|^(README\.md|LICENSE|package\.json|binding\.gyp)$/;
  t.deepEqual(paths.filter((path) => !wanted.test(path)).sort(), [PREBUILT, "scripts/install-addon.js"]);
});

test.serial("the tarball works with --ignore-scripts and no compiler", async (t) => {
  const { program, home } = await installGlobally(t, { flags: ["--ignore-scripts"] });
  await assertLogs(t, program);
  t.true((await succeed(program, ["service"])).includes(` ${home}/dist/cli.js -n -iNONE\n`));

  const dir = temporaryFolder(t);
  cpSync(`${home}/examples/modules/mmshout.js`, `${dir}/mmshout.js`);
  writeFileSync(`${dir}/conf`, 'module(load="./mmshout.js") action(type="mmshout")');
  t.regex(await succeed(program, ["check", `${dir}/conf`]), /no errors/);
});

test.serial(
  "a prebuilt addon that does not load is built afresh, and without a compiler that is no failure",
  async (t) => {
    const { prefix, program, home } = await installGlobally(t);
    t.false(existsSync(`${home}/build`));
    await assertLogs(t, program);

    writeFileSync(`${home}/${PREBUILT}`, "made for another system");
    const rebuild = (env) => succeed("npm", ["rebuild", "-g", "--prefix", prefix, "logweir"], { cwd: prefix, env });
    await rebuild(NO_COMPILER);
    t.regex(await succeed(program, ["-v"]), /native addon: missing.*npm rebuild/);
    await rebuild();
    await assertLogs(t, program);
  },
);

test.serial("without the addon and the optional packages, serial, network and file modules work", async (t) => {
  const { program, home } = await installGlobally(t);
  for (const part of ["prebuilds", "node_modules/pg"]) rmSync(`${home}/${part}`, { recursive: true });
  const [dir, port, relay] = [temporaryFolder(t), await freePort(), await freePort()];
  const ptys = startPtys(t);
  await ptys.plug(`${dir}/tty`);
  const daemon = await startDaemon(
    t,
    `global(workDirectory="@DIR@")
    module(load="imuxsock" sysSock.name="@DIR@/log") module(load="ompgsql")
    module(load="imtcp") module(load="imudp") module(load="imfile") module(load="imserial")
    module(load="imrelp") module(load="omrelp")
    input(type="imtcp" address="127.0.0.1" port="${port}")
    input(type="imudp" address="127.0.0.1" port="${port}")
    input(type="imrelp" address="127.0.0.1" port="${relay}" ruleset="relayed")
    input(type="imfile" file="@DIR@/followed" tag="file")
    input(type="imserial" port="@DIR@/tty")
    action(type="omrelp" target="127.0.0.1" port="${relay}" queue.filename="relay" queue.type="Disk")
    ruleset(name="unused") { action(type="ompgsql" server="@DIR@" db="logs") }
    ruleset(name="relayed") { action(type="omfile" file="@DIR@/out") }`,
    { dir, program: [program], files: { followed: "by file\n" } },
  );
  await daemon.waitForNotice(/imuxsock needs logweir's native addon, but it is not built/);
  await daemon.waitForNotice(/optional package pg is not installed/);
  await daemon.waitForNotice(/imserial.*without logweir's native addon/);
  await ptys.write(`${dir}/tty`, "by serial\r\n");
  for (const protocol of ["tcp", "udp"])
    await succeed(program, ["send", `--${protocol}`, `127.0.0.1:${port}`, `by ${protocol}`]);
  const ways = (await daemon.waitForLines("out", 4)).map((line) => line.split(" ").at(-1));
  t.deepEqual(ways.sort(), ["file", "serial", "tcp", "udp"]);
  t.is(await daemon.stop(), 0);
});

test.serial("as a dependency, its types resolve under strict tsc and its examples run", async (t) => {
  t.timeout(PATIENCE_MS);
  const cwd = temporaryFolder(t);
  writeFileSync(`${cwd}/package.json`, '{ "type": "module" }');
  await succeed("npm", ["install", "--ignore-scripts", "--omit=optional", join(work, packed.filename)], { cwd });
  writeFileSync(`${cwd}/use.ts`, 'import { parseSyslog } from "logweir";\nparseSyslog("x").raw.readUInt8(0);\n');
  await succeed(`${ROOT}node_modules/.bin/tsc`, ["--strict", "--noEmit", "--module", "nodenext", "use.ts"], { cwd });
  cpSync(`${cwd}/node_modules/logweir/examples/library`, cwd, { recursive: true });
  for (const name of readdirSync(`${ROOT}examples/library`)) {
    t.not(await succeed(process.execPath, [name, String(await freePort())], { cwd }), "");
  }
});

async function repository(t) {
  t.timeout(PATIENCE_MS);
  const cwd = temporaryFolder(t);
  await copySources(cwd);
  const identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"];
  for (const args of [["init"], ["add", "."], [...identity, "commit", "-m", "Sources"]])
    await succeed("git", args, { cwd });
  return `git+file://${cwd}`;
}

test.serial("installing from git builds everything", async (t) => {
  const [url, cwd] = [await repository(t), temporaryFolder(t)];
  writeFileSync(`${cwd}/package.json`, "{}");
  await succeed("npm", ["install", url], { cwd });
  await assertLogs(t, `${cwd}/node_modules/.bin/logweir`);
});

test.serial("installing from git with -g, which npm gets wrong, says what to do instead", async (t) => {
  await t.throwsAsync(installGlobally(t, { from: await repository(t) }), { message: /Run `npm pack URL`/ });
});

test.serial("packing from git succeeds without a compiler", async (t) => {
  const [url, cwd] = [await repository(t), temporaryFolder(t)];
  const [{ files }] = JSON.parse(await succeed("npm", ["pack", "--json", url], { cwd, env: NO_COMPILER }));
  const paths = files.map(({ path }) => path);
  t.deepEqual([paths.includes("dist/cli.js"), paths.includes(PREBUILT)], [true, false]);
});
