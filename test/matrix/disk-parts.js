/** The sick parts that are file systems. parts.js says what each gives. */
import { once } from "node:events";
import { mkdirSync, renameSync, rmdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { linesOf, sendDatagrams } from "../support/daemon.js";
import { hang, PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { FolderArrivals } from "./arrivals.js";
import { SICK_SHARD } from "./traffic.js";

const DISK = fileURLToPath(new URL("disk.py", import.meta.url));

/** A mount namespace that outlives a daemon. Resolves with the `pid` that holds it, and a `wrapper` that enters it. */
export async function privateMounts(stage) {
  const [command, ...args] = [...PRIVATE_MOUNTS, "cat"];
  const holder = stage.spawn(command, args, ["pipe", "pipe", "inherit"]);
  await ask(holder, "");
  return { pid: holder.pid, wrapper: ["nsenter", "--mount", "--target", String(holder.pid)] };
}

/** Sends a line to a child and waits for its answer. */
async function ask(child, line) {
  child.stdin.write(`${line}\n`);
  await Promise.race([once(child.stdout, "data"), once(child, "exit")]);
  if (child.exitCode !== null) throw new Error(`${child.spawnargs.join(" ")} failed`);
}

export function folder(stage, name) {
  mkdirSync(stage.path(name), { recursive: true });
  return stage.path(name);
}

/** The daemon sees the disk at `path`. The test reads its files, even while it hangs, in the folder `store`. */
async function mountDisk(stage, { wrapper }, path, store, fault) {
  const [command, ...args] = [...wrapper, "python3", DISK, folder(stage, store), folder(stage, path)];
  const server = stage.spawn(command, args, ["pipe", "pipe", "inherit"]);
  await ask(server, "well");
  return { sicken: () => ask(server, fault), mend: () => ask(server, "well") };
}

async function file(stage, { name, fault }, mounts) {
  return {
    action: `type="omfile" file="@DIR@/${name}-disk/log"`,
    arrivals: new FolderArrivals(stage.path(name)),
    ...(await mountDisk(stage, mounts, `${name}-disk`, name, fault)),
  };
}

/** A file for each shard, of which one is on the sick disk. That one refuses by having a folder in its place. */
async function dynamic(stage, { name, fault }, mounts) {
  const disk = await mountDisk(stage, mounts, `${name}/${SICK_SHARD}`, `${name}/store`, fault);
  const path = stage.path(`${name}/store/log`);
  const blocked = {
    sicken() {
      renameSync(path, `${path}.1`);
      mkdirSync(path);
    },
    mend: () => rmdirSync(path),
  };
  return {
    config: `template(name="${name}" type="string" string="@DIR@/${name}/%msg:F,35:2%/log")`,
    action: `type="omfile" dynaFile="${name}"`,
    arrivals: new FolderArrivals(stage.path(name)),
    ...(fault === "refuses" ? blocked : disk),
  };
}

/** A healthy file behind a Disk queue on the sick disk. */
async function spool(stage, { name, fault }, mounts) {
  return {
    action: `type="omfile" file="@DIR@/${name}/log" queue.spoolDirectory="@DIR@/${name}-disk"`,
    arrivals: new FolderArrivals(folder(stage, name)),
    ...(await mountDisk(stage, mounts, `${name}-disk`, `${name}-store`, fault)),
  };
}

/** Two jails, of which one hangs. Their messages have a ruleset of their own. */
function jail(stage, { name }, mounts) {
  for (const one of ["sick", "well"]) folder(stage, `${name}/${one}/dev`);
  let [end, greetings] = [undefined, 0];
  return {
    config: `input(type="imuxsock" jails="@DIR@/${name}/*" socket="dev/log" ruleset="${name}")
      ruleset(name="${name}") { action(type="omfile" file="@DIR@/${name}.log") }`,
    async sicken() {
      end = await hang(stage, mounts.pid, stage.path(`${name}/sick`));
    },
    mend: () => end(),
    /** Gives a condition that holds once a new message from the jail "sick" or "well" has arrived. */
    logsFrom(one) {
      const text = `greeting ${++greetings} from ${one}`;
      return async () => {
        // A jail has no socket until the daemon has found it.
        await sendDatagrams(stage.path(`${name}/${one}/dev/log`), [`<14>app: ${text}`]).catch(() => undefined);
        return linesOf(stage.path(`${name}.log`)).some((line) => line.endsWith(text));
      };
    },
  };
}

export const DISK_PARTS = { file, dynamic, spool, jail };
