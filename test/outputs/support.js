import { readFileSync } from "node:fs";
import { run, runOnConfig, startDaemon } from "../support/daemon.js";
import { PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { assertBalanced, waitForEntry } from "../support/ledger.js";
import { PYTHON_SENDER } from "../support/senders.js";

export const INPUT = `module(load="imuxsock" SysSock.Use="off")
  input(type="imuxsock" socket="@DIR@/log")
  template(name="line" type="string" string="%msg:2:$%\\n")
`;

/** Starts the daemon with a socket `log` and a template `line`, which gives what `say` and `count` send. */
export async function start(t, rules, options) {
  const daemon = await startDaemon(t, INPUT + rules, options);
  const action = async (name = "out") => (await daemon.status()).actions.find((one) => one.name === name);
  return Object.assign(daemon, {
    say: (...texts) => daemon.send("log", ...texts.flat().map((text) => `<14>app: ${text}`)),
    /** Sends the numbers from `from` up to `to`, each padded with zeros to `width`. */
    async count(from, to, width = 0) {
      const script = `${PYTHON_SENDER}for n in range(${from}, ${to}): send(b"<14>app: %0${width}d" % n)`;
      const { code, stderr } = await run("python3", ["-c", script, daemon.path("log")]);
      if (code !== 0) throw new Error(stderr);
    },
    action,
    /** Waits until the ledger entry of an action meets a condition, and checks that the ledger balances. */
    async until(condition, name) {
      const entry = await waitForEntry(() => action(name), condition);
      assertBalanced(t, await daemon.status());
      return entry;
    },
    text: (name) => readFileSync(daemon.path(name), "latin1"),
  });
}

export function numbers(from, to, width = 0) {
  return Array.from({ length: to - from }, (_, offset) => String(from + offset).padStart(width, "0"));
}

/** A wrapper for startDaemon: a mount namespace of its own, prepared by a shell script. */
export function withMounts(script) {
  return [...PRIVATE_MOUNTS, "sh", "-ec", `${script}\nexec "$@"`, "sh"];
}

/** The environment of a daemon that finds no addon. */
export const NO_ADDON = { LOGWEIR_ADDON: "/nonexistent" };

/** Whether a process is there, and more than a zombie. */
export function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "latin1"));
  } catch {
    return false;
  }
}

/** What `logweir check` prints about a config. */
export function checkConfig(t, config, env) {
  return runOnConfig(t, config, ["check"], env);
}
