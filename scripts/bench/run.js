// Measures logweir beside rsyslogd: npm run bench -- [--runs N] [--scale X] [--only logweir] [--chart FILE] [WORKLOAD...]
//
// A workload is a file of workloads/ whose default export is { help, daemons?, runs?, measure(run) }, where run is
// { who: one of the daemons, dir, cache, scale } and measure resolves with figures by their units.
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { parseArgs } from "node:util";
import { drawChart } from "./chart.js";

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: "string" },
    scale: { type: "string", default: "1" },
    only: { type: "string" },
    chart: { type: "string" },
    list: { type: "boolean" },
  },
});

/** A private network namespace keeps the load off the host's ports, and lets us set systemd's socket queue length. */
function isolate() {
  if (process.env.LOGWEIR_BENCH_ISOLATED) {
    spawnSync("ip", ["link", "set", "lo", "up"], { stdio: "inherit" });
    writeFileSync("/proc/sys/net/unix/max_dgram_qlen", "512");
    return;
  }
  const flags = process.getuid() === 0 ? ["--net"] : ["--net", "--map-root-user"];
  const env = { ...process.env, LOGWEIR_BENCH_ISOLATED: "1", PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  process.exit(spawnSync("unshare", [...flags, ...process.argv], { stdio: "inherit", env }).status ?? 1);
}

function medians(results) {
  const median = (values) => values.sort((a, b) => a - b)[Math.floor(values.length / 2)];
  return Object.fromEntries(Object.keys(results[0]).map((unit) => [unit, median(results.map((one) => one[unit]))]));
}

function print(name, who, figures, peer) {
  const number = (value) => value.toLocaleString("en", { maximumFractionDigits: value >= 1000 ? 0 : 2 });
  const cells = Object.entries(figures).map(([unit, value]) => {
    const ratio = peer?.[unit] && unit.includes("/") ? ` (${(value / peer[unit]).toFixed(2)}x)` : "";
    return `${number(value)} ${unit}${ratio}`.padEnd(26);
  });
  console.log(`${name.padEnd(12)}${who.padEnd(9)}${cells.join(" ").trimEnd()}`);
}

async function compare(name, workload, daemons) {
  const cache = mkdtempSync(`${tmpdir()}/logweir-bench-`);
  const results = new Map(daemons.map((who) => [who, []]));
  try {
    for (let round = 0; round < Number(options.runs ?? workload.runs ?? 3); round++) {
      for (const who of daemons) {
        const dir = mkdtempSync(`${cache}/run-`);
        results.get(who).push(await workload.measure({ who, dir, cache, scale: Number(options.scale) }));
        rmSync(dir, { recursive: true });
      }
    }
  } finally {
    rmSync(cache, { recursive: true, force: true });
  }
  const figures = Object.fromEntries([...results].map(([who, found]) => [who, medians(found)]));
  for (const who of daemons) print(name, who, figures[who], who === "rsyslog" ? undefined : figures.rsyslog);
  return { name, ...figures };
}

const names = readdirSync(new URL("workloads", import.meta.url)).map((file) => file.replace(/\.js$/, ""));
const unknown = positionals.find((name) => !names.includes(name));
if (unknown) {
  console.error(`no workload "${unknown}"; there are: ${names.join(", ")}`);
  process.exit(2);
}
if (!options.list) isolate();
const peerVersion = /\d+\.\d+/.exec(spawnSync("rsyslogd", ["-v"]).stdout ?? "")?.[0];
const hasRsyslog = peerVersion !== undefined;
if (!hasRsyslog) console.error("rsyslogd is not installed, so there is nothing to compare with");

const results = [];
for (const name of positionals.length > 0 ? positionals : names) {
  const { default: workload } = await import(`./workloads/${name}.js`);
  const daemons = (workload.daemons ?? ["rsyslog", "logweir"]).filter(
    (who) => (options.only ?? who) === who && (hasRsyslog || who !== "rsyslog"),
  );
  try {
    if (options.list) console.log(`${name.padEnd(12)}${workload.help}`);
    else results.push(await compare(name, workload, daemons));
  } catch (error) {
    console.error(`${name}: ${error.message}`);
    process.exitCode = 1;
  }
}
if (options.chart) writeFileSync(options.chart, drawChart(results, { peerVersion }));
