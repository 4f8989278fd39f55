import { symlinkSync, writeFileSync } from "node:fs";
import test from "ava";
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
