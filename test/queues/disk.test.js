import { cpSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import test from "ava";
import { Timestamp, WallSecond } from "../../dist/message/time.js";
import { reportOrphanSpools } from "../../dist/queues/open.js";
import { temporaryFolder } from "../support/daemon.js";
import { waitFor } from "../support/wait.js";
import * as q from "./support.js";

const ASSISTED = { type: "LinkedList", filename: "q", size: 100, highWatermark: 50, lowWatermark: 20 };
const onDisk = (queue) => queue.account.snapshot().counters["disk.messages"];
const spoolBytes = (dir) => q.segmentsIn(dir).reduce((sum, path) => sum + statSync(path).size, 0);

function change(path, edit) {
  const bytes = readFileSync(path);
  writeFileSync(path, edit(bytes) ?? bytes);
}

test("reads a spool of format version 1, field by field", async (t) => {
  const dir = temporaryFolder(t);
  cpSync(new URL("samples/version-1", import.meta.url), dir, { recursive: true });
  t.deepEqual(
    (await q.drained(await q.open(q.DISK, dir))).messages,
    q.sampleMessages().map((one) => one.copy()),
  );
  t.deepEqual(readdirSync(dir), []);
});

test("reads a spool whose records end with the sender's port", async (t) => {
  const dir = temporaryFolder(t);
  cpSync(new URL("samples/with-ports", import.meta.url), dir, { recursive: true });
  const expected = q.sampleMessages().map((one) => one.copy());
  for (const one of expected.slice(0, 2)) one.origin = { ...one.origin, fromPort: "50514" };
  t.deepEqual((await q.drained(await q.open(q.DISK, dir))).messages, expected);
});

test("a time in the zone -00:00 comes back as the same time in +00:00", async (t) => {
  const dir = temporaryFolder(t);
  const reported = new Timestamp(WallSecond.at(1_615_107_601, -0), 0, 0);
  t.is(reported.rfc3339, "2021-03-07T09:00:01-00:00");
  await q.writeSpool(dir, [Object.assign(q.messageOf("zone unknown"), { reported })]);
  const [message] = (await q.drained(await q.open(q.DISK, dir))).messages;
  t.is(message.reported.rfc3339, "2021-03-07T09:00:01+00:00");
});

test("a record holds the whole message, however long", async (t) => {
  const dir = temporaryFolder(t);
  const messages = [...q.sampleMessages(), q.messageOf("y".repeat(3_000_000)), q.messageOf("after")];
  await q.writeSpool(dir, messages, { maxFileSize: 2 ** 24 });
  t.true(q.segmentsIn(dir).every((path) => (statSync(path).mode & 0o777) === 0o600));
  t.deepEqual(
    (await q.drained(await q.open(q.DISK, dir))).messages,
    messages.map((one) => one.copy()),
  );
});

test("a receipt settles only when the records are in the file", async (t) => {
  const dir = temporaryFolder(t);
  const queue = await q.open({ ...q.DISK, syncQueueFiles: true }, dir);
  const receipt = q.pushTracked(queue, [q.messageOf("the last words")], "held");
  t.is(receipt.safe, undefined);
  await waitFor(() => receipt.safe);
  t.true(readFileSync(q.segmentsIn(dir)[0]).includes("the last words"));
  await q.close(queue);
});

test("a restart goes on after the last message delivered, even within a batch", async (t) => {
  const dir = temporaryFolder(t);
  const queue = await q.open({ ...q.DISK, maxFileSize: 5000 }, dir);
  queue.push(q.numbered(0, 1000), false);
  const sink = q.attached(queue, 333);
  await waitFor(() => sink.suspended);
  t.deepEqual(q.counts(queue), { accepted: 1000, delivered: 333, waiting: 667 });
  await q.close(queue, sink);
  t.false(readFileSync(q.segmentsIn(dir)[0]).includes("app: 200 "));
  t.deepEqual((await q.drained(await q.open(q.DISK, dir))).numbers, q.range(333, 1000));
});

test("a backlog neither stays in memory nor comes back into it", async (t) => {
  const queue = await q.open(q.DISK, temporaryFolder(t));
  const inMemory = () => queue.account.snapshot().counters["memory.bytes"];
  for (let start = 0; start < 10_000; start += 1000) {
    queue.push(q.numbered(start, start + 1000, "x".repeat(4000)), true);
    await waitFor(() => !queue.congested);
  }
  await waitFor(() => onDisk(queue) === 10_000);
  t.is(inMemory(), 0);
  const sink = q.attached(queue, 5000);
  await waitFor(() => sink.suspended);
  t.is(inMemory(), 0);
  sink.allow();
  await waitFor(() => queue.size === 0);
  t.deepEqual(sink.numbers, q.range(0, 10_000));
  await q.close(queue);
});

test("a disk-assisted queue spools from the high watermark down to the low one, oldest first", async (t) => {
  const dir = temporaryFolder(t);
  const queue = await q.open(ASSISTED, dir);
  const sink = q.attached(queue, 0);
  const receipt = q.pushTracked(queue, q.numbered(0, 10), "durable");
  await waitFor(() => sink.suspended);
  queue.push(q.numbered(10, 49), false);
  t.deepEqual([q.segmentsIn(dir), receipt.safe], [[], undefined]);
  queue.push(q.numbered(49, 50), false);
  await waitFor(() => receipt.safe);
  t.is(onDisk(queue), 30);
  queue.push(q.numbered(50, 5000), false);
  sink.allow();
  await waitFor(() => queue.size === 0 && q.segmentsIn(dir).length === 0);
  t.deepEqual(sink.numbers, q.range(0, 5000));
  await q.close(queue);
});

test("saveOnShutdown decides what becomes of the part in memory", async (t) => {
  for (const saveOnShutdown of [true, false]) {
    const dir = temporaryFolder(t);
    const queue = await q.open({ ...ASSISTED, saveOnShutdown }, dir);
    queue.push(q.numbered(0, 70), false);
    await q.close(queue);
    t.is(q.counts(queue).shutdown, saveOnShutdown ? undefined : 20);
    t.deepEqual((await q.drained(await q.open(ASSISTED, dir))).numbers, q.range(0, saveOnShutdown ? 70 : 50));
  }
});

test("maxDiskSpace bounds the spool, which takes more as it drains", async (t) => {
  for (const settings of [q.DISK, ASSISTED]) {
    const dir = temporaryFolder(t);
    const queue = await q.open({ ...settings, maxDiskSpace: 50_000, timeoutEnqueue: 0 }, dir);
    let sent = 0;
    await waitFor(() => {
      queue.push(q.numbered(sent, sent + 100), false);
      sent += 100;
      return queue.account.dropped > 0 && spoolBytes(dir) >= 50_000;
    });
    t.true(spoolBytes(dir) < 50_200 && queue.congested);
    const sink = q.attached(queue);
    // The space is free only once the segments are removed.
    await waitFor(() => queue.size === 0 && queue.account.snapshot().counters["disk.bytes"] < 40_000);
    queue.push(q.numbered(sent, sent + 10), false);
    await waitFor(() => queue.size === 0);
    t.is(sink.messages.length, sent + 10 - q.counts(queue)["queue-full"]);
    t.is(sink.numbers.at(-1), sent + 9);
    await q.close(queue);
  }
});

test("text that holds whole records is not taken for them after damage", async (t) => {
  const [dir, other] = [temporaryFolder(t), temporaryFolder(t)];
  await q.writeSpool(other, q.numbered(900, 910));
  const carrier = q.messageOf(`1 ${readFileSync(q.segmentsIn(other)[0], "latin1")}`);
  await q.writeSpool(dir, [q.messageOf(0), carrier, q.messageOf(2)]);
  change(q.segmentsIn(dir)[0], (bytes) => void bytes.write("9", bytes.indexOf("app: 1 ")));
  const queue = await q.open(q.DISK, dir);
  t.deepEqual((await q.drained(queue)).numbers, [0, 2]);
  t.deepEqual(q.counts(queue), { accepted: 3, delivered: 2, waiting: 0, "spool-damaged": 1 });
  t.true(readFileSync(join(dir, "q.damaged")).includes("9pp: 1 "));
});

test("a missing segment is counted, and a missing or ruined cursor costs nothing", async (t) => {
  const harms = [(path) => rmSync(path), (path) => change(path, (bytes) => bytes.fill(1)), () => {}];
  for (const harm of harms) {
    const dir = temporaryFolder(t);
    await q.writeSpool(dir, q.numbered(0, 5), { maxFileSize: 1 });
    harm(join(dir, "q.cursor"));
    rmSync(q.segmentsIn(dir)[2]);
    const queue = await q.open(q.DISK, dir);
    t.deepEqual((await q.drained(queue)).numbers, [0, 1, 3, 4]);
    t.is(q.counts(queue)["spool-damaged"], 1);
  }
});

test("a spool that is locked, absent or of a later format leaves a loud queue in memory", async (t) => {
  const [locked, later] = [temporaryFolder(t), temporaryFolder(t)];
  const holder = await q.open(q.DISK, locked);
  await q.writeSpool(later, q.numbered(0, 1));
  change(q.segmentsIn(later)[0], (bytes) => {
    bytes.writeUInt32LE(2, 8);
    bytes.writeUInt32LE(crc32(bytes.subarray(0, 12)), 12);
  });
  const causes = { [locked]: /is locked by process/, [join(locked, "absent")]: /ENOENT/, [later]: /format version 2/ };
  for (const [dir, message] of Object.entries(causes)) {
    await t.throwsAsync(q.open(q.DISK, dir, { globals: { abortOnFailedQueueStartup: true } }), { message });
    const queue = await q.open(q.DISK, dir);
    t.regex(queue.logged[0], /IN MEMORY ONLY/);
    queue.push(q.numbered(5, 7), false);
    t.deepEqual((await q.drained(queue)).numbers, [5, 6]);
  }
  t.is(q.segmentsIn(later).length, 1);
  await q.close(holder);
});

test("rsyslog's files are left alone, and they and spools without an owner are reported", async (t) => {
  const dir = temporaryFolder(t);
  const foreign = { "q.00000001": "<Obj:1:msg:1:\n", "q.qi": "<OPB:1:qqueue:1:\n", "app.20210307": "a log\n" };
  for (const [name, text] of Object.entries(foreign)) writeFileSync(join(dir, name), text);
  await q.writeSpool(dir, q.numbered(0, 3), { filename: "old" });
  const queue = await q.open(q.DISK, dir);
  queue.push(q.numbered(0, 3), false);
  await q.drained(queue);
  t.regex(queue.logged[0], /2 queue file\(s\) of rsyslog's for "q".*run rsyslogd/);
  for (const [name, text] of Object.entries(foreign)) t.is(readFileSync(join(dir, name), "latin1"), text);
  const log = q.recordingLog();
  await reportOrphanSpools(q.globalsOf({ workDirectory: dir }), [q.settingsOf(q.DISK)], log);
  t.is(log.lines.length, 1);
  t.regex(log.lines[0], /no queue of this config owns the spool "old"/);
});
