import { readFileSync, statSync } from "node:fs";
import { startPtys } from "../../../test/support/ptys.js";
import { waitFor } from "../../../test/support/wait.js";
import { startDaemon } from "../daemon.js";

const PORTS = 64;
const BAUD = 256_000;
/** A start bit, eight data bits and a stop bit. */
const BITS_A_BYTE = 10;
const SECONDS = 60;
const LINE_BYTES = 64;

const names = Array.from({ length: PORTS }, (_, number) => `port${number}`);
const config = `
module(load="imserial")
${names.map((name) => `input(type="imserial" port="@DIR@/${name}" name="${name}" baud="${BAUD}")`).join("\n")}
template(name="path" type="string" string="@DIR@/out/%inputname%")
template(name="line" type="string" string="%msg%\\n")
action(type="omfile" dynaFile="path" dynaFileCacheSize="${PORTS}" template="line")
`;

function checkFiles(dir, lines) {
  const line = (_, number) => `${String(number).padStart(8, "0")} ${"x".repeat(53)}\n`;
  const expected = Array.from({ length: lines }, line).join("");
  const wrong = names.find((name) => readFileSync(`${dir}/out/${name}`, "latin1") !== expected);
  if (wrong) throw new Error(`the file of ${wrong} differs from what was sent`);
}

export default {
  help: "64 ptys, each at the byte rate of 256000 baud for a minute; every byte is compared",
  daemons: ["logweir"],
  runs: 1,
  async measure(run) {
    const cleanUps = [];
    try {
      const ptys = startPtys({ teardown: (step) => cleanUps.push(step) });
      const links = names.map((name) => `${run.dir}/${name}`);
      for (const link of links) await ptys.plug(link);
      const daemon = await startDaemon(run, config);
      cleanUps.unshift(daemon.stop);
      const cpuBefore = daemon.cpuSeconds();
      const { lines, refused, seconds } = await ptys.stream(links, BAUD / BITS_A_BYTE, SECONDS * run.scale);
      if (refused > 0) throw new Error(`${refused} bytes found the kernel's buffer full`);
      // A line is a byte shorter in its file. Should one never be whole, the comparison says so.
      const isWhole = (name) => statSync(`${run.dir}/out/${name}`).size >= lines * (LINE_BYTES - 1);
      await waitFor(() => names.every(isWhole), "the files", 10_000).catch(() => undefined);
      checkFiles(run.dir, lines);
      return {
        "bytes/s": (PORTS * lines * LINE_BYTES) / seconds,
        "% of a core": ((daemon.cpuSeconds() - cpuBefore) / seconds) * 100,
        "peak MiB": daemon.peakMib(),
      };
    } finally {
      for (const step of cleanUps) await step();
    }
  },
};
