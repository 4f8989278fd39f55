import { readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import * as q from "../queues/support.js";
import { logweir, temporaryFolder } from "../support/daemon.js";
import { waitFor } from "../support/wait.js";

test("lists and dumps the spools of a folder or a config", async (t) => {
  const dir = temporaryFolder(t);
  await q.writeSpool(dir, q.sampleMessages());
  await q.writeSpool(dir, q.numbered(0, 2), { filename: "other" });
  writeFileSync(join(dir, "q.qi"), "<OPB:1:qqueue:1:\n");
  writeFileSync(join(dir, "conf"), `global(workDirectory="${dir}")\n*.* ${dir}/out\n`);

  const listed = await logweir(["queue", "list", "-f", join(dir, "conf")]);
  t.regex(listed.stdout, /^other +2 +1 .*\nq +3 +1 .*\nq also has 1 file\(s\) of rsyslog's/m);
  const [plain, hostile] = (await logweir(["queue", "dump", join(dir, "q")])).stdout.split("\n");
  t.is(plain, "<13>2021-03-07T10:00:01.123456+01:00 relay.example.net app: plain");
  t.is(hostile, "<165>2016-12-31T23:59:60.050Z web1 app: changed \ufffd#000#012");
  const { stdout } = await logweir(["queue", "dump", dir, "--name", "q", "--json"]);
  t.like(JSON.parse(stdout.split("\n")[1]), { "app-name": "shop", "fromhost-ip": "192.0.2.7", "$.": { count: 7 } });
  t.like(await logweir(["queue", "list", join(dir, "absent")]), { code: 1, stdout: "" });
});

test("verify names the damage, exits with 1 and changes nothing", async (t) => {
  const dir = temporaryFolder(t);
  await q.writeSpool(dir, q.numbered(0, 10));
  const [segment] = q.segmentsIn(dir);
  const bytes = readFileSync(segment);
  bytes[bytes.indexOf("app: 4 ")] ^= 1;
  writeFileSync(segment, bytes);
  const { code, stdout } = await logweir(["queue", "verify", dir]);
  t.is(code, 1);
  t.regex(stdout, /^q: DAMAGED, 9 message\(s\) whole, 1 lost\n.*\.seg: \d+ damaged byte\(s\) at offset \d+\n$/);
  t.deepEqual(readFileSync(segment), bytes);
});

test("verify sees a spool that has lost its end while a daemon has it open", async (t) => {
  for (const cutsWholeRecords of [true, false]) {
    const dir = temporaryFolder(t);
    const queue = await q.open(q.DISK, dir);
    const write = (messages) => {
      const outcome = q.pushTracked(queue, messages, "held");
      return waitFor(() => outcome.safe);
    };
    await write(q.numbered(0, 6));
    const [segment] = q.segmentsIn(dir);
    const { size } = statSync(segment);
    await write(q.numbered(6, 10));
    t.like(await logweir(["queue", "verify", dir]), { code: 0, stdout: "q: ok, 10 message(s)\n" });
    truncateSync(segment, cutsWholeRecords ? size : size + 30);
    const { code, stdout } = await logweir(["queue", "verify", dir]);
    t.is(code, 1);
    t.regex(stdout, /^q: DAMAGED, 6 message\(s\) whole, 4 lost\n/);
    await q.close(queue);
  }
});
