// Opening a named pipe that has no writer hangs, until the test opens its other end.
import { closeSync, constants, openSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import test from "ava";
import * as fs from "../../dist/system/file-calls.js";
import { Lane } from "../../dist/system/lane.js";
import { run, temporaryFolder } from "../support/daemon.js";

async function pipes(dir, count) {
  const paths = Array.from({ length: count }, (_, number) => `${dir}/pipe${number}`);
  await run("mkfifo", paths);
  return paths;
}

test("each call gives the same with and without the addon", async (t) => {
  const dir = temporaryFolder(t);
  const name = `${dir}/caf\xe9`;
  writeFileSync(Buffer.from(name, "latin1"), "some text");
  symlinkSync(Buffer.from(name, "latin1"), `${dir}/link`);
  const lane = new Lane();
  const link = `${dir}/link`;
  const calls = [
    [fs.stat, link],
    [fs.lstat, link],
    [fs.readlink, link],
    [fs.realpath, link],
    [fs.readFile, link, 4],
  ];
  for (const [call, ...args] of calls) t.deepEqual(await lane.call(call, ...args), await call.portable(...args));
  t.like(await lane.call(fs.stat, name), { size: 9, ino: statSync(link, { bigint: true }).ino });
  const sorted = (entries) => entries.sort((a, b) => a.type - b.type);
  const entries = [
    { name: "caf\xe9", type: constants.S_IFREG },
    { name: "link", type: constants.S_IFLNK },
  ];
  t.deepEqual(sorted(await lane.call(fs.readdir, dir)), entries);
  t.deepEqual(sorted(await fs.readdir.portable(dir)), entries);
  await t.throwsAsync(lane.call(fs.stat, `${dir}/none`), { code: "ENOENT", message: /no such file.*stat '.*none'/ });
});

test("calls that hang hold up no other, and each is answered in the end", async (t) => {
  const [dir, other] = [temporaryFolder(t), temporaryFolder(t)];
  const paths = await pipes(dir, 20);
  const lane = new Lane();
  const before = lane.call(fs.stat, other);
  const hung = paths.map((path) => lane.call(fs.open, path, constants.O_RDONLY, 0));
  t.true(fs.isSameFile(await before, await lane.call(fs.stat, other)));
  const writers = paths.map((path) => openSync(path, constants.O_RDWR));
  const readers = await Promise.all(hung);
  t.is(new Set(readers).size, 20);
  for (const fd of [...writers, ...readers]) closeSync(fd);
});

test("a call with a deadline fails after it, and the next on that path at once", async (t) => {
  const [path] = await pipes(temporaryFolder(t), 1);
  const lane = new Lane();
  const expected = { code: "ETIMEDOUT", message: /no answer for 5 s/ };
  await t.throwsAsync(lane.callInTime(fs.open, path, constants.O_RDONLY, 0), expected);
  await t.throwsAsync(lane.callInTime(fs.stat, path), expected);
  const writer = openSync(path, constants.O_RDWR);
  t.is(fs.typeOf(await lane.call(fs.stat, path)), constants.S_IFIFO);
  closeSync(writer);
});

test("calls that hang in a folder do not hold back its listing", async (t) => {
  const [dir, other] = [temporaryFolder(t), temporaryFolder(t)];
  const paths = await pipes(dir, 8);
  const lane = new Lane();
  const hung = paths.map((path) => lane.call(fs.open, path, constants.O_RDONLY, 0));
  // This is answered only once the lane has left all the calls before it behind.
  await lane.call(fs.stat, other);
  const listed = await lane.callInTime(fs.readdir, `${dir}/`).catch((error) => error.code);
  const writers = paths.map((path) => openSync(path, constants.O_RDWR));
  for (const fd of [...writers, ...(await Promise.all(hung))]) closeSync(fd);
  t.is(listed.length, 8, String(listed));
});
