import test from "ava";
import { run } from "../support/daemon.js";

// Nearly all that it allocates outlives a collection, so V8 alone would grow within a few collections.
// The thread's load is made up, as a busy host would make collections look cheap beside the time without a core.
const SCRIPT = `
  import { getHeapSpaceStatistics } from "node:v8";
  import { limitYoungGeneration } from "${new URL("../../dist/daemon/young-generation.js", import.meta.url)}";
  performance.eventLoopUtilization = () => ({ active: 0, utilization: 1 });
  const size = () => getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space").space_size;
  const kept = [];
  const allocate = (bytes) => {
    for (let n = 0; n < bytes / 100; n++) kept[n % 20_000] = \`\${n}\`.padEnd(80).slice(1);
  };
  allocate(2 ** 21);
  limitYoungGeneration();
  const before = size();
  allocate(8 * before);
  const unwatched = size();
  while (size() <= unwatched) await new Promise(setImmediate).then(() => allocate(before));
  console.log(JSON.stringify([unwatched <= before, size() > before]));
`;

test("the young generation grows only once its collections have been seen to be costly", async (t) => {
  const { stdout, stderr } = await run(process.execPath, ["--input-type=module", "-e", SCRIPT], { timeout: 60_000 });
  t.deepEqual([stdout, stderr], ["[true,true]\n", ""]);
});
