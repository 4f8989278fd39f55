import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import test from "ava";
import { temporaryFolder } from "../support/daemon.js";
import { HUNG_DISK, hang, PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const SCRIPT = `
  import { once } from "node:events";
  const system = (name) => import("${new URL("../../dist/system/", import.meta.url)}" + name);
  const [{ Lane }, { stat }, { setIds }] = await Promise.all(["lane.js", "file-calls.js", "ids.js"].map(system));
  console.log("ready");
  await once(process.stdin, "data");
  const lane = new Lane();
  lane.call(stat, process.argv[1] + "/file").catch(() => console.log("returned"));
  await lane.call(stat, "/");
  setIds({ groups: [7, 8], gid: 65533, uid: 65534 });
  console.log("changed");`;

const NEW_IDS = `Uid:${" 65534".repeat(4)} Gid:${" 65533".repeat(4)} Groups: 7 8 CapPrm: 0000000000000000`;

function idsOfThread(pid, thread) {
  const lines = readFileSync(`/proc/${pid}/task/${thread}/status`, "utf8").match(/^(Uid|Gid|Groups|CapPrm):.*/gm);
  return lines.join(" ").replace(/\s+/g, " ");
}

/** The different ids that the threads of a process have. */
function idsOf(pid) {
  return [...new Set(readdirSync(`/proc/${pid}/task`).map((thread) => idsOfThread(pid, thread)))];
}

needs(test, ...HUNG_DISK)("all threads change their ids, one that hangs as it returns", async (t) => {
  const dir = temporaryFolder(t);
  const [command, ...args] = [...PRIVATE_MOUNTS, process.execPath, "--input-type=module", "-e", SCRIPT, dir];
  const child = spawn(command, args, { stdio: ["pipe", "pipe", "inherit"] });
  t.teardown(() => child.kill("SIGKILL"));
  let said = "";
  child.stdout.on("data", (chunk) => {
    said += chunk;
  });
  await once(child.stdout, "data");
  const end = await hang(t, child.pid, dir);
  child.stdin.write("\n");
  await waitFor(() => said.includes("changed"));
  t.is(idsOfThread(child.pid, child.pid), NEW_IDS);
  await end();
  await waitFor(() => said.includes("returned"));
  // On a busy host another thread may still be inside the kernel, and changes as it returns.
  await waitFor(() => idsOf(child.pid).length === 1);
  t.deepEqual(idsOf(child.pid), [NEW_IDS]);
});

needs(
  test,
  "root",
  "unshare",
)("all threads change their ids in a pid namespace that kept the outer /proc", async (t) => {
  const args = ["--pid", "--fork", process.execPath, "--input-type=module", "-e", SCRIPT, temporaryFolder(t)];
  const child = spawn("unshare", args, { stdio: ["pipe", "pipe", "inherit"] });
  t.teardown(() => child.stdin.end());
  let said = "";
  child.stdout.on("data", (chunk) => {
    said += chunk;
  });
  child.stdin.write("\n");
  await waitFor(() => said.includes("changed"));
  const pid = readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, "utf8").trim();
  t.deepEqual(idsOf(pid), [NEW_IDS]);
});
