import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import test from "ava";
import { WallSecond } from "../../dist/message/time.js";
import { parseZoneFile } from "../../dist/message/zone-file.js";
import { findZone } from "../../dist/system/zone.js";
import { run, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";

const BERLIN = "/usr/share/zoneinfo/Europe/Berlin";
const withZones = needs(test, "date", BERLIN);

/** Both sides of Europe's changes, and times that only the rule at a file's end covers. */
const TIMES = [
  ...["2021-03-28T00:59:59Z", "2021-03-28T01:00:00Z", "2021-10-31T00:59:59Z", "2021-10-31T01:00:00Z"],
  ...["1975-07-01T00:00:00Z", "2026-01-15T00:00:00Z", "2026-07-15T00:00:00Z"],
  ...["2050-01-15T00:00:00Z", "2050-07-15T00:00:00Z"],
].map((time) => Date.parse(time) / 1000);

withZones("every form of TZ gives the offsets that date gives", async (t) => {
  const dir = temporaryFolder(t);
  copyFileSync("/usr/share/zoneinfo/Asia/Kathmandu", `${dir}/Own`);
  const forms = [
    ...[undefined, "", ":", "UTC", "Europe/Berlin", ":Europe/Dublin", BERLIN, `:${dir}/Own`, "Etc/GMT+3", "EST5EDT"],
    ...["Australia/Lord_Howe", "America/Nuuk", "Africa/Casablanca", "America/St_Johns", "Asia/Jerusalem"],
    ...["IST-5:30", "UTC+3", "<-03>3", "CET-1CEST,M3.5.0,M10.5.0/3"],
  ];
  const cases = [...forms.map((TZ) => ({ TZ })), { TZ: "Own", TZDIR: dir }].map((env) => [env, TIMES]);
  for (const [env, times] of [...cases, [{ TZ: "AAA-1BBB" }, TIMES.slice(5, 7)]]) {
    const input = times.map((time) => `@${time}\n`).join("");
    const { stdout } = await run("date", ["-f", "-", "+%FT%T%:z"], { input, env: { PATH: process.env.PATH, ...env } });
    const zone = await findZone(env);
    t.is(times.map((time) => `${WallSecond.at(time, zone(time)).rfc3339}\n`).join(""), stdout, env.TZ);
  }
});

withZones("what is no zone is not taken for one", async (t) => {
  const dir = temporaryFolder(t);
  writeFileSync(`${dir}/text`, "Europe/Berlin\n");
  for (const TZ of ["Europe/Nowhere", "Europe", `${dir}/text`]) t.is(await findZone({ TZ }), undefined, TZ);
  const whole = readFileSync(BERLIN);
  for (const length of [4, 30, 100, whole.length - 100]) t.is(parseZoneFile(whole.subarray(0, length)), undefined);
});
