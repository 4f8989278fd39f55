import { symlinkSync, writeFileSync } from "node:fs";
import test from "ava";
import { controlPath } from "../../dist/cli/options.js";
import { renderUnit } from "../../dist/cli/service.js";
import { CLI, logweir, run, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";

const commandsOf = (unit) => unit.match(/^Exec.*/gm);

test("the unit names this Node, this installation, and the config by its full path", async (t) => {
  const { stdout } = await logweir(["service", "-f", "my.conf"], { cwd: "/usr" });
  t.is(stdout, renderUnit([process.execPath, CLI], "/usr/my.conf"));
  t.deepEqual(commandsOf(renderUnit(["/bin/node", "/opt/cli.js"])), [
    "ExecStart=/bin/node /opt/cli.js -n -iNONE",
    "ExecReload=/bin/node /opt/cli.js reload -iNONE",
  ]);
});

test("paths are quoted for systemd", (t) => {
  t.is(
    commandsOf(renderUnit(["/my node/node", '/100%/"a"\\$&.js'], "/etc/a\nb"))[0],
    String.raw`ExecStart="/my node/node" "/100%%/\"a\"\\$$&.js" -n -iNONE -f "/etc/a\nb"`,
  );
});

needs(test, "systemd-analyze")("the unit passes systemd-analyze verify, with an awkward path too", async (t) => {
  const dir = temporaryFolder(t);
  symlinkSync(process.execPath, `${dir}/my 100% node`);
  writeFileSync(`${dir}/logweir.service`, renderUnit([`${dir}/my 100% node`, CLI]));
  const { code, stderr } = await run("systemd-analyze", ["verify", "--man=no", `${dir}/logweir.service`]);
  t.notRegex(stderr, /logweir/);
  t.is(code, 0);
});

async function secondUnit(t, config, ...args) {
  const dir = temporaryFolder(t);
  writeFileSync(`${dir}/pbx.conf`, `${config}\n*.* ${dir}/out\n`);
  return { dir, ...(await logweir(["service", "--name", "pbx", "-f", "pbx.conf", ...args], { cwd: dir })) };
}

test("a named unit leaves the host's logger alone, and has a pid file and control socket of its own", async (t) => {
  const { dir, stdout, stderr } = await secondUnit(t, 'module(load="imuxsock" SysSock.Use="off")');
  t.is(stderr, "");
  t.notRegex(stdout, /syslog\.s|rsyslog|syslog-ng|^(Conflicts|Alias|Sockets|Requires)=/m);
  t.deepEqual(commandsOf(stdout), [
    `ExecStart=${process.execPath} ${CLI} -n -i /run/logweir-pbx.pid -f ${dir}/pbx.conf`,
    `ExecReload=${process.execPath} ${CLI} reload -i /run/logweir-pbx.pid`,
  ]);
  t.is(controlPath({ name: "pbx" }), controlPath({ pidFile: "/run/logweir-pbx.pid" }));
  t.is(controlPath({ name: "logweir-pbx" }), controlPath({ name: "pbx" }));
});

test("a named unit needs a plain name and a config, and warns of one that takes the system socket", async (t) => {
  t.like(await logweir(["service", "--name", "pbx"]), { code: 1, stdout: "" });
  t.like(await logweir(["service", "--name", "../x", "-f", "a.conf"]), { code: 1, stdout: "" });
  t.regex((await secondUnit(t, 'module(load="imuxsock")')).stderr, /belongs to the host's logger; set SysSock.Use/);
});

needs(test, "systemd-analyze")("a named unit passes systemd-analyze verify, with a sandbox too", async (t) => {
  for (const args of [[], ["--sandbox"]]) {
    const { dir, stdout } = await secondUnit(t, "", ...args);
    writeFileSync(`${dir}/logweir-pbx.service`, stdout);
    const { code, stderr } = await run("systemd-analyze", ["verify", "--man=no", `${dir}/logweir-pbx.service`]);
    t.notRegex(stderr, /logweir/);
    t.is(code, 0);
  }
});
