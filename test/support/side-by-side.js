/**
 * Compares logweir with rsyslog 8.2608, which Debian's stable release does not have. What that rsyslogd did is kept in
 * test/recorded. To ask it again and rewrite the records, run the tests with NEWER_RSYSLOGD set to its path.
 */
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { RSYSLOG_PROLOGUE, startDaemon } from "./daemon.js";

/** How `startDaemon` runs rsyslogd, which logs its start once the inputs listen. */
export const asRsyslog = (path) => ({
  program: [path],
  prologue: RSYSLOG_PROLOGUE,
  isReady: (daemon) => daemon.lines("own").some((line) => line.endsWith("] start")),
});

/** What rsyslog 8.2608 gave for `name`. `ask` gets the path of its rsyslogd, and runs only while recording. */
export async function recorded(name, ask) {
  const path = fileURLToPath(new URL(`../recorded/${name}.json`, import.meta.url));
  if (process.env.NEWER_RSYSLOGD) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, `${JSON.stringify(await ask(process.env.NEWER_RSYSLOGD), undefined, 2)}\n`);
  }
  return JSON.parse(readFileSync(path, "utf8"));
}

/**
 * Asserts that `play(daemon)` gives the same on both daemons. Its result is plain data without times, ports or paths.
 * `options` are those of `startDaemon`.
 */
export async function sideBySide(t, name, config, play, options = {}) {
  const playOn = async (kind) => {
    const daemon = await startDaemon(t, config, { ...options, ...kind });
    const result = await play(daemon);
    await daemon.stop();
    return result;
  };
  const expected = await recorded(name, (path) => playOn(asRsyslog(path)));
  t.deepEqual(await playOn({}), expected);
}
