import { execFileSync, spawn } from "node:child_process";
import { appendFileSync, copyFileSync, renameSync, truncateSync } from "node:fs";
import test from "ava";
import { CLI, startDaemon } from "../support/daemon.js";
import { waitFor } from "../support/wait.js";
import { iso, logFolder, text } from "./support.js";

function follow(t, args) {
  const child = spawn(process.execPath, [CLI, "search", "--follow", ...args], { stdio: ["ignore", "pipe", "inherit"] });
  t.teardown(() => child.kill());
  let output = "";
  child.stdout.on("data", (chunk) => {
    output += chunk;
  });
  const lines = () => output.split("\n").slice(0, -1);
  return (count) =>
    waitFor(
      () => lines().length >= count && lines(),
      () => `${count} lines in: ${output}`,
    );
}

const line = (number) => `${iso(Date.UTC(2025, 0, 1, 0, 0, number))} web1 app: number ${number}`;

for (const how of ["-f", "--file"]) {
  test(`following with ${how} loses and repeats nothing through a rename, a compression and a copytruncate`, async (t) => {
    const { write, path } = logFolder(t, "*.* @DIR@/log");
    write("log.7", [line(0)]);
    write("log", `${text([line(1), line(2)])}${line(3).slice(0, 40)}`);
    const until = follow(t, [how, path(how === "-f" ? "conf" : "log"), "-n", "1", "NUMBER"]);
    await until(1);
    appendFileSync(path("log"), `${line(3).slice(40)}\n${line(4).replace("number", "other")}\n`);
    await until(2);
    renameSync(path("log"), path("log.1"));
    appendFileSync(path("log.1"), text([line(5)]));
    execFileSync("gzip", [path("log.1")]);
    write("log", [line(6)]);
    await until(4);
    appendFileSync(path("log"), text([line(7)]));
    copyFileSync(path("log"), path("log.2"));
    truncateSync(path("log"));
    appendFileSync(path("log"), text([line(8), line(9), line(10)]));
    t.deepEqual((await until(8)).sort(), [2, 3, 5, 6, 7, 8, 9, 10].map(line));
  });
}

test("following a daemon shows each message once, from files that are new or rotate all the time", async (t) => {
  const daemon = await startDaemon(
    t,
    `module(load="imuxsock" SysSock.Name="@DIR@/socket")
    template(name="path" type="string" string="@DIR@/programs/%programname%")
    action(type="omfile" file="@DIR@/all" rotation.size="2k" rotation.compress="on")
    action(type="omfile" dynaFile="path" template="RSYSLOG_TraditionalFileFormat")`,
  );
  await daemon.send("socket", "<13>p0: number 0");
  await daemon.waitForLines("all", 1);
  await daemon.waitForLines("programs/p0", 1);
  const until = follow(t, ["-f", daemon.path("conf"), "--program", "p*"]);
  await until(1);
  for (let first = 1; first < 300; first += 100) {
    await daemon.send(
      "socket",
      Array.from({ length: 100 }, (_, index) => `<13>p${index % 7}: number ${first + index}`),
    );
  }
  await until(301);
  await daemon.send("socket", "<13>p0: number 301");
  const numbers = (await until(302)).map((one) => Number(one.split(" ").at(-1)));
  t.deepEqual(
    numbers.sort((a, b) => a - b),
    [...Array(302).keys()],
  );
});
