import { mkdtempSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import fc from "fast-check";
import { temporaryFolder } from "../support/daemon.js";
import { mutations } from "../support/mutation.js";
import { runs } from "../support/property.js";
import * as q from "./support.js";

const COUNT = 30;

/** A spool of several segments, and a place in one of its files. */
async function damagedSpool(root, place) {
  const dir = mkdtempSync(join(root, "run-"));
  await q.writeSpool(dir, q.numbered(0, COUNT), { maxFileSize: 1500 });
  const files = [...q.segmentsIn(dir), join(dir, "q.cursor")];
  const path = files[place % files.length];
  const bytes = readFileSync(path);
  return { dir, path, bytes, offset: Math.floor(place / files.length) % bytes.length };
}

/** Drains it with one more message behind the damage, and returns the numbers that are missing. */
async function lostFrom(t, dir) {
  const queue = await q.open(q.DISK, dir);
  queue.push(q.numbered(COUNT, COUNT + 1), false);
  const { numbers } = await q.drained(queue);
  const lost = q.range(0, COUNT).filter((number) => !numbers.includes(number));
  t.deepEqual(
    numbers,
    q.range(0, COUNT + 1).filter((number) => !lost.includes(number)),
  );
  t.is(q.counts(queue)["spool-damaged"] ?? 0, lost.length);
  return lost;
}

test("a changed byte anywhere costs one message at most, and it is counted", async (t) => {
  const root = temporaryFolder(t);
  const property = fc.asyncProperty(fc.nat(100_000), fc.integer({ min: 1, max: 255 }), async (place, mask) => {
    const { dir, path, bytes, offset } = await damagedSpool(root, place);
    bytes[offset] ^= mask;
    writeFileSync(path, bytes);
    t.true((await lostFrom(t, dir)).length <= 1);
  });
  await fc.assert(property, runs(60));
});

test("bytes that are spliced, doubled or removed never repeat or reorder a message, and each loss is counted", async (t) => {
  const root = temporaryFolder(t);
  const property = fc.asyncProperty(fc.nat(100), mutations(["LWSPOOL\n\x01\0\0\0 app: 7 "]), async (place, mutate) => {
    const { dir, path, bytes } = await damagedSpool(root, place);
    writeFileSync(path, mutate(bytes.toString("latin1")), "latin1");
    await lostFrom(t, dir);
  });
  await fc.assert(property, runs(60));
});

test("a file that is cut short loses only the records past the cut, and they are counted", async (t) => {
  const root = temporaryFolder(t);
  const property = fc.asyncProperty(fc.nat(100_000), async (place) => {
    const { dir, path, bytes, offset } = await damagedSpool(root, place);
    truncateSync(path, offset);
    // A record ends one byte after its text.
    const holds = (part, number) => part.includes(`app: ${number} `);
    const kept = bytes.subarray(0, Math.max(0, offset - 1));
    t.deepEqual(
      await lostFrom(t, dir),
      q.range(0, COUNT).filter((number) => holds(bytes, number) && !holds(kept, number)),
    );
  });
  await fc.assert(property, runs(60));
});
