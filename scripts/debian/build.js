/** `npm run deb [FOLDER]` builds the Debian package from a prepared checkout. It needs dpkg-dev, and no root. */
import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { confine, generalSandbox } from "../../dist/cli/service-sandbox.js";
import { SANDBOX_VARIABLE } from "../../dist/support/sandbox.js";
import { bashCompletion, zshCompletion } from "./completion.js";
import { copyDependency, findDependencies, noticeOf } from "./dependencies.js";
import { configPage, daemonPage } from "./manual.js";

const destination = resolve(process.env.INIT_CWD ?? ".", process.argv[2] ?? ".");
process.chdir(fileURLToPath(new URL("../..", import.meta.url)));

const HERE = "scripts/debian";
const LIB = "usr/lib/logweir";
const DOC = "usr/share/doc/logweir";
const ADDON = `prebuilds/linux-${process.arch}/logweir.node`;
const EXECUTABLES = [`${LIB}/dist/cli.js`, "usr/lib/rsyslog/rsyslog-rotate"];
const SCRIPTS = ["preinst", "postinst", "prerm", "postrm"];

const read = (path) => fs.readFileSync(path, "utf8");
const output = (command, args, options) => execFileSync(command, args, { encoding: "utf8", ...options }).trim();
const lastCommit = (format) =>
  spawnSync("git", ["log", "-1", `--format=${format}`])
    .stdout?.toString()
    .trim();

const { version, engines, files } = JSON.parse(read("package.json"));
const { DEBFULLNAME, DEBEMAIL, SOURCE_DATE_EPOCH } = process.env;
const maintainer = DEBEMAIL
  ? `${DEBFULLNAME ?? "logweir"} <${DEBEMAIL}>`
  : lastCommit("%an <%ae>") || "logweir <root@localhost>";
const epoch = SOURCE_DATE_EPOCH || lastCommit("%ct") || String(Math.floor(Date.now() / 1000));
const date = new Date(epoch * 1000);
// In Debian's order, "1.0.0~rc.1" comes before "1.0.0".
const debianVersion = version.replaceAll("-", "~");

const work = fs.mkdtempSync(join(tmpdir(), "logweir-deb-"));
const tree = join(work, "debian/logweir");
const staged = (path) => join(tree, path);

function write(path, content) {
  fs.mkdirSync(dirname(staged(path)), { recursive: true });
  fs.writeFileSync(staged(path), path.endsWith(".gz") ? gzipSync(content, { level: 9 }) : content);
}

function copy(source, path) {
  fs.cpSync(source, staged(path), { recursive: true, filter: (file) => !/\.(d\.ts|map)$/.test(file) });
}

function stagedFiles() {
  const paths = fs.readdirSync(tree, { recursive: true }).sort();
  return paths.filter((path) => fs.lstatSync(staged(path)).isFile());
}

function stagedAddons() {
  return stagedFiles()
    .filter((path) => path.endsWith(".node"))
    .map(staged);
}

function stageProgram() {
  if (!fs.existsSync(ADDON)) throw new Error("the addon is not built; it needs g++, make and python3");
  // postinst makes the code cache, as it serves only one Node and would make two builds of the package differ.
  const program = files.filter((path) => /^(dist|layouts)\//.test(path) && !/\.(d\.ts|cache)$/.test(path));
  for (const path of ["package.json", ...program, ADDON, "scripts/systemd"]) copy(path, `${LIB}/${path}`);
  // The Node that the package depends on, whichever comes first on PATH.
  write(`${LIB}/dist/cli.js`, read("dist/cli.js").replace(/^(#!.*?)(\/usr\/bin\/env )?node\b/, "$1/usr/bin/node"));
  fs.mkdirSync(staged("usr/bin"));
  fs.symlinkSync("../lib/logweir/dist/cli.js", staged("usr/bin/logweir"));
  const dependencies = [...findDependencies()].sort();
  for (const folder of dependencies) copyDependency(folder, staged(LIB));
  output("strip", ["--strip-unneeded", "--remove-section=.comment", ...stagedAddons()]);
  write(`${DOC}/bundled-packages.gz`, `${dependencies.map(noticeOf).join("\n\n\n")}\n`);
}

/** Sets each setting back to systemd's default. preinst links to it where an upgrade finds a unit with no sandbox. */
function dropInAgainst({ settings }) {
  const defaultOf = (name, value) => (name === "CapabilityBoundingSet" ? "~" : /^(yes|full)$/.test(value) ? "no" : "");
  return [
    "# This turns logweir's sandbox off. To have it, delete the link to this file in /etc/systemd/system/logweir.service.d,",
    "# and run: systemctl daemon-reload && systemctl restart logweir",
    "[Service]",
    ...new Set(settings.map(([name, value]) => `${name}=${defaultOf(name, value)}`)),
    `Environment=${SANDBOX_VARIABLE}=`,
    "",
  ].join("\n");
}

function stageService() {
  const unit = read("scripts/systemd/logweir.service")
    .replaceAll("/usr/bin/env logweir", "/usr/bin/logweir")
    .replace("Alias=syslog.service\n", "")
    .replace(/^Description=.*\n/m, "$&Documentation=man:logweir(8) man:logweir.conf(5)\n");
  const sandbox = generalSandbox();
  write("lib/systemd/system/logweir.service", confine(unit, sandbox));
  write("usr/share/logweir/no-sandbox.conf", dropInAgainst(sandbox));
  // The alias is a file of the package, as purging rsyslog deletes the one in /etc, whichever logger it leads to.
  fs.symlinkSync("logweir.service", staged("lib/systemd/system/syslog.service"));
  copy(`${HERE}/files/logrotate`, "etc/logrotate.d/logweir");
  copy(`${HERE}/files/logweir.conf`, "usr/share/logweir/logweir.conf");
  copy(`${HERE}/files/rsyslog-rotate`, "usr/lib/rsyslog/rsyslog-rotate");
  // rsyslog's config names the last two, and they would go with its package.
  for (const folder of ["var/spool/logweir", "var/spool/rsyslog", "etc/rsyslog.d"]) {
    fs.mkdirSync(staged(folder), { recursive: true });
  }
}

async function stageDocuments() {
  copy("docs", DOC);
  copy("examples", `${DOC}/examples`);
  copy(`${HERE}/files/copyright`, `${DOC}/copyright`);
  copy(`${HERE}/files/lintian-overrides`, "usr/share/lintian/overrides/logweir");
  const signature = ` -- ${maintainer}  ${date.toUTCString().replace("GMT", "+0000")}`;
  write(
    `${DOC}/changelog.gz`,
    `logweir (${debianVersion}) unstable; urgency=medium\n\n  * Version ${version}.\n\n${signature}\n`,
  );
  write("usr/share/man/man8/logweir.8.gz", daemonPage(date));
  write("usr/share/man/man5/logweir.conf.5.gz", await configPage(date));
  write("usr/share/bash-completion/completions/logweir", bashCompletion());
  write("usr/share/zsh/vendor-completions/_logweir", zshCompletion());
}

function stageControl() {
  const files = stagedFiles();
  const isConfig = (path) => path.startsWith("etc/");
  const digest = (path) =>
    createHash("md5")
      .update(fs.readFileSync(staged(path)))
      .digest("hex");
  write("DEBIAN/md5sums", files.map((path) => (isConfig(path) ? "" : `${digest(path)}  ${path}\n`)).join(""));
  write("DEBIAN/conffiles", files.map((path) => (isConfig(path) ? `/${path}\n` : "")).join(""));
  for (const name of [...SCRIPTS, "triggers"]) copy(`${HERE}/control/${name}`, `DEBIAN/${name}`);

  // dpkg-shlibdeps insists on a source package around it.
  fs.writeFileSync(join(work, "debian/control"), "Source: logweir\n\nPackage: logweir\nArchitecture: any\n");
  const fields = {
    VERSION: debianVersion,
    ARCHITECTURE: output("dpkg", ["--print-architecture"]),
    MAINTAINER: maintainer,
    SIZE: files.reduce((sum, path) => sum + Math.ceil(fs.statSync(staged(path)).size / 1024), 0),
    NODE: engines.node.replace(">=", ">= "),
    LIBRARIES: output("dpkg-shlibdeps", ["-O", "--warnings=0", ...stagedAddons()], { cwd: work }).replace(
      "shlibs:Depends=",
      "",
    ),
  };
  write(
    "DEBIAN/control",
    read(`${HERE}/control/control`).replace(/@(\w+)@/g, (_, name) => fields[name]),
  );
}

/** Whatever the umask, and whatever npm marked as a program. */
function setModes() {
  output("chmod", ["-R", "u=rwX,go=rX", tree]);
  const programs = [...EXECUTABLES, ...SCRIPTS.map((name) => `DEBIAN/${name}`)];
  for (const path of stagedFiles()) fs.chmodSync(staged(path), programs.includes(path) ? 0o755 : 0o644);
  for (const name of ["logweir", "rsyslog"]) fs.chmodSync(staged(`var/spool/${name}`), 0o700);
}

try {
  stageProgram();
  stageService();
  await stageDocuments();
  stageControl();
  setModes();
  fs.mkdirSync(destination, { recursive: true });
  const env = { ...process.env, SOURCE_DATE_EPOCH: epoch };
  execFileSync("dpkg-deb", ["--root-owner-group", "-Zxz", "--build", tree, destination], { env, stdio: "inherit" });
} catch (error) {
  console.error(`cannot build the package: ${error.message}`);
  process.exitCode = 1;
} finally {
  fs.rmSync(work, { recursive: true });
}
