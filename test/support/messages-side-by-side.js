import { startDaemon } from "./daemon.js";
import { asLines, freePorts, sendStream } from "./network.js";
import { findProgram } from "./peers.js";
import { asRsyslog, sideBySide } from "./side-by-side.js";

/**
 * A config with a ruleset and a TCP input for each case of `{ name: { rules, head, format, texts } }`, and the function
 * that sends the texts. It gives the lines that each ruleset wrote in its format, after its rules.
 */
async function casesOf(prologue, cases) {
  const ports = await freePorts(...Object.keys(cases));
  const entries = Object.entries(cases).map(([name, one]) => ({ name, port: ports[name], ...one }));
  const parts = entries.map(
    ({ name, port, rules = "", head = "", format }) => `
    template(name="${name}" type="string" string="${format}\\n")
    ruleset(name="${name}" ${head}) { ${rules}
      action(type="omfile" file="@DIR@/${name}" template="${name}") }
    input(type="imtcp" address="127.0.0.1" port="${port}" ruleset="${name}")`,
  );
  const play = async (t, daemon) => {
    const result = {};
    for (const { name, port, texts } of entries) {
      await sendStream(t, port, asLines(texts));
      result[name] = await daemon.waitForLines(name, texts.length);
    }
    return result;
  };
  return { config: `global(net.enableDNS="off") module(load="imtcp")\n${prologue}${parts.join("")}\n`, play };
}

/** Asserts that the cases give what they gave on rsyslog 8.2608. */
export async function likeNewerRsyslog(t, name, prologue, cases, options) {
  const { config, play } = await casesOf(prologue, cases);
  await sideBySide(t, name, config, (daemon) => play(t, daemon), options);
}

/** Asserts that the cases give the same on the installed rsyslogd. */
export async function likeRsyslog(t, prologue, cases, options) {
  const { config, play } = await casesOf(prologue, cases);
  const results = [];
  for (const kind of [{}, asRsyslog(findProgram("rsyslogd"))]) {
    const daemon = await startDaemon(t, config, { ...options, ...kind });
    results.push(await play(t, daemon));
    await daemon.stop();
  }
  t.deepEqual(results[0], results[1]);
}
