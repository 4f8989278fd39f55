import test from "ava";
import { run } from "../support/daemon.js";

const SCRIPT = `
import { connectionBudget, DescriptorPool } from "${new URL("../../dist/system/descriptors.js", import.meta.url)}";
const open = [0, 0];
for (const [index, hangs] of [true, false].entries()) {
  const pool = new DescriptorPool();
  for (let file = 0; file < 2000; file++) {
    const holder = {
      isOpen: false,
      giveBack() {
        if (hangs || !this.isOpen) return false;
        this.isOpen = false;
        open[index]--;
        queueMicrotask(() => pool.release(this));
        return true;
      },
    };
    pool.acquire(holder).then(() => {
      holder.isOpen = true;
      open[index]++;
      if (!hangs && pool.isScarce) holder.giveBack();
    });
  }
  await new Promise(setImmediate);
}
const before = [...open];
let connections = 0;
for (; connectionBudget.hasRoom; connections++) {
  connectionBudget.opened();
  await new Promise(setImmediate);
}
console.log(JSON.stringify({ before, open, connections }));`;

test("a pool that hangs keeps half at most, and a healthy one makes way for connections", async (t) => {
  const { stdout } = await run("prlimit", ["--nofile=1024:1024", process.execPath, "--input-type=module"], {
    input: SCRIPT,
  });
  const { before, ...after } = JSON.parse(stdout);
  t.true(before[0] === 480 && before[1] > 2 && before[1] <= 240);
  t.deepEqual(after, { open: [480, 2], connections: 478 });
});
