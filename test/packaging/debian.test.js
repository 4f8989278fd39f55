/** Builds the Debian package, and installs it with apt on a private host. */
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import test from "ava";
import { COMMANDS } from "../../dist/cli/commands.js";
import { MODULE_NAMES } from "../../dist/config/registry.js";
import { needs } from "../support/peers.js";
import { bootHost, HOST_PEERS } from "../support/private-host.js";
import { copyCheckout, PATIENCE_MS, succeed } from "./support.js";

const SYSLOG = "/var/log/syslog";
const UNIT = "/lib/systemd/system/logweir.service";
const ALIASES = ["/etc/systemd/system/syslog.service", "/lib/systemd/system/syslog.service"];

const work = mkdtempSync(join(tmpdir(), "logweir-"));
const tree = `${work}/tree`;
const withDpkg = (...peers) => needs(test.serial, "dpkg-shlibdeps", ...peers);
let deb;

withDpkg()("npm run deb builds a package that provides system-log-daemon", async (t) => {
  t.timeout(PATIENCE_MS);
  await copyCheckout(`${work}/checkout`);
  await succeed("npm", ["run", "deb", "--", work], { cwd: `${work}/checkout`, env: { DEBEMAIL: "logs@example.org" } });
  deb = join(
    work,
    readdirSync(work).find((name) => name.endsWith(".deb")),
  );
  t.regex(await succeed("dpkg-deb", ["--field", deb, "Provides"]), /system-log-daemon/);
  await succeed("dpkg-deb", ["--extract", deb, tree]);
});
test.after.always(() => rmSync(work, { recursive: true }));

withDpkg("lintian")("lintian has no error or warning", async (t) => {
  t.timeout(PATIENCE_MS);
  t.is(await succeed("lintian", ["--allow-root", "--fail-on", "error,warning", deb]), "");
});

withDpkg()("each bundled package loads, though its sources and documents are left out", async (t) => {
  const cwd = `${tree}/usr/lib/logweir`;
  const { dependencies, optionalDependencies } = JSON.parse(readFileSync(`${cwd}/package.json`, "utf8"));
  const {
    "node-addon-api": _headers,
    "unix-dgram": _tiedToNode,
    ...bundled
  } = { ...dependencies, ...optionalDependencies };
  const script = "for (const name of process.argv.slice(1)) await import(name);";
  t.is(await succeed(process.execPath, ["--input-type=module", "-e", script, ...Object.keys(bundled)], { cwd }), "");
});

withDpkg("man")("the man pages have every command and module", async (t) => {
  const page = (name) => succeed("man", ["-M", `${tree}/usr/share/man`, name]);
  const [daemon, config] = [await page("logweir"), await page("logweir.conf")];
  for (const name of Object.keys(COMMANDS)) t.true(daemon.includes(`logweir ${name} `), name);
  for (const name of MODULE_NAMES) t.regex(config, new RegExp(`^ +${name}$`, "m"));
});

withDpkg()("bash completes commands, flags and files", async (t) => {
  const script = `. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
    _logweir logweir "\${COMP_WORDS[-1]}" "\${COMP_WORDS[-2]}"; echo -n "\${COMPREPLY[*]}"`;
  const file = `${tree}/usr/share/bash-completion/completions/logweir`;
  const offers = {
    "logweir st": "status",
    "logweir --fore": "--foreground",
    "logweir queue d": "dump",
    "logweir queue dump --j": "--json",
    "logweir check -f /etc/os-rel": "/etc/os-release",
    "logweir send --tag ": "",
  };
  for (const [line, expected] of Object.entries(offers)) {
    t.is(await succeed("bash", ["-c", script, file, ...line.split(" ")]), expected, line);
  }
});

async function assertServes(t, host, text) {
  await host.sh(`systemctl is-active logweir; systemctl is-enabled logweir; logweir send ${text}`);
  await host.waitForLine(SYSLOG, new RegExp(`: ${text}$`));
  t.is(await host.sh(`readlink ${ALIASES.join(" ")} || true`), "logweir.service\n");
}

withDpkg(...HOST_PEERS)("the package takes over from rsyslog, is upgraded, and leaves room for the next", async (t) => {
  t.timeout(PATIENCE_MS);
  const host = await bootHost(t);
  const has = (name) => readdirSync(host.path(dirname(name))).includes(basename(name));
  const exposure = async () =>
    Number(/: ([\d.]+) /.exec(await host.sh(`systemd-analyze security --offline=true ${UNIT} | tail -1`))[1]);
  await host.sh("logger under rsyslog");
  await host.waitForLine(SYSLOG, /under rsyslog$/);

  await host.follow("With the Debian package", work);
  await assertServes(t, host, "installed");
  t.true(has("/usr/lib/logweir/dist/logweir.cache"));
  t.deepEqual(["/usr/sbin/rsyslogd", "/etc/logweir.conf", "/etc/rsyslog.conf"].map(has), [false, false, true]);
  t.is(await host.sh("systemd-analyze verify logweir.service 2>&1"), "");
  await host.sh("logrotate --force /etc/logrotate.conf");
  await host.waitForLine(SYSLOG, /reopened its files/);

  await host.sh(`echo '# mine' >> /etc/logrotate.d/logweir; dpkg -i ${deb}`);
  await host.waitForLine(SYSLOG, /Stopped logweir.service, status 0/);
  await assertServes(t, host, "upgraded");
  t.true((await exposure()) <= 4.7);

  await host.sh(`sed -i '/^ProtectSystem=/,/^Environment=/d' ${UNIT}`);
  const unconfined = await exposure();
  await host.sh(`dpkg -i ${deb}; grep -q ProtectSystem ${UNIT}`);
  t.is(await exposure(), unconfined, "an upgrade from a unit without a sandbox adds none");

  await host.sh("dpkg --purge rsyslog");
  await assertServes(t, host, "with rsyslog purged");

  await host.sh("dpkg --remove logweir");
  t.deepEqual([...ALIASES, "/etc/logrotate.d/logweir", "/usr/lib/logweir"].filter(has), []);

  await host.sh(`dpkg -i ${deb}`);
  await assertServes(t, host, "on the default config");
  t.regex(await host.sh("logweir check"), /logweir.conf: no errors, no warnings/);
  t.regex(readFileSync(host.path("/etc/logrotate.d/logweir"), "utf8"), /# mine/);

  await host.sh("dpkg --purge logweir");
  t.is(await host.sh("find /etc /usr/lib /usr/share /var/spool -maxdepth 4 -name '*logweir*'"), "");
  t.is(host.stderr, "");
});
