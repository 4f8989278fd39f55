import { join } from "node:path";
import { startDaemon, temporaryFolder } from "./daemon.js";
import { startPtys } from "./ptys.js";

/** Writes "ended|text" into the file NAME.log, where NAME is the input's. */
export const SERIAL_CONFIG = `
module(load="imserial")
template(name="file" type="string" string="@DIR@/%inputname%.log")
template(name="record" type="string" string="%$!metadata!ended%|%msg%\\n")
action(type="omfile" dynaFile="file" dynaFileCacheSize="100" template="record")
`;

/** Starts the daemon with one pty for each entry of `ports`, which maps a name to the input's parameters. */
export async function startSerial(t, ports, { config = "", raw = true, ...options } = {}) {
  const dir = temporaryFolder(t);
  const ptys = startPtys(t);
  const inputs = [];
  for (const [name, parameters] of Object.entries(ports)) {
    await ptys.plug(join(dir, name), raw);
    inputs.push(`input(type="imserial" name="${name}" port="@DIR@/${name}" ${parameters})\n`);
  }
  const daemon = await startDaemon(t, SERIAL_CONFIG + config + inputs.join(""), { dir, ...options });
  return {
    daemon,
    ptys,
    send: (name, bytes) => ptys.send(daemon.path(name), bytes),
    records: (name, count) => daemon.waitForLines(`${name}.log`, count),
    input: async (name) => (await daemon.status()).inputs.find((input) => input.name === name),
  };
}
