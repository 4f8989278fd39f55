/** Debian 13 under qemu: systemd as process 1, the kernel's serial drivers, a power switch, and no network. */
import { execFileSync, spawn } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { succeed } from "../packaging/support.js";
import { linesOf } from "../support/daemon.js";
import { commandsUnder } from "../support/manual.js";
import { waitFor } from "../support/wait.js";

export const MACHINE_PEERS = ["root", "qemu-system-x86_64", "qemu-img", "mmdebstrap", "dpkg-scanpackages", "mke2fs"];
/** Without KVM, and on a busy host, a boot takes minutes. */
export const PATIENCE_MS = 20 * 60_000;

/** Emulation takes all the CPU that it can get. */
const NICELY = ["-n", "5"];

const here = (name) => fileURLToPath(new URL(name, import.meta.url));
const IMAGE_SOURCES = ["build-image.sh", "guest/agent.sh", "guest/test-agent.service"].map(here);

/** The folder with the guest's disk and kernel. It is built once for each version of its sources. */
export async function provideImage() {
  const hash = createHash("sha256");
  for (const file of IMAGE_SOURCES) hash.update(readFileSync(file));
  const cache = process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache");
  const folder = join(cache, "logweir", `machine-${hash.digest("hex").slice(0, 12)}`);
  if (!existsSync(join(folder, "base.img"))) await succeed("nice", [...NICELY, here("build-image.sh"), folder]);
  return folder;
}

const KERNEL_OPTIONS = [
  "root=/dev/vda ro console=ttyS0 mitigations=off quiet",
  // On a busy host the kernel would take its timer for broken and panic, and services would time out.
  "no_timer_check systemd.default_timeout_start_sec=600",
];

const socketOf = (name) => `socket,id=${name},path=${name}.sock,server=on,wait=off`;

function qemuOptions(image, share) {
  return [
    ["-nodefaults", "-display", "none", "-nic", "none", "-smp", "1", "-m", "1536", "-accel", "tcg"],
    ["-monitor", "unix:monitor.sock,server=on,wait=off", "-serial", "file:console.log"],
    ["-kernel", `${image}/vmlinuz`, "-initrd", `${image}/initrd`],
    ["-append", KERNEL_OPTIONS.join(" ")],
    ["-drive", "file=disk.qcow2,if=virtio"],
    ["-virtfs", `local,path=${share},mount_tag=share,security_model=none,readonly=on`],
    ["-device", "virtio-serial", "-chardev", socketOf("agent"), "-device", "virtserialport,chardev=agent,name=agent"],
    ["-chardev", "file,id=record,path=record.log,append=on", "-device", "virtserialport,chardev=record,name=record"],
    ["-chardev", socketOf("com2"), "-device", "isa-serial,chardev=com2,index=1"],
    ["-device", "qemu-xhci"],
  ].flat();
}

/** A fresh copy of the image, on which rsyslog runs. The folder `share` is the guest's /share. */
export class Machine {
  #qemu;
  #ended;
  #stderr = "";
  #adapters = new Set();

  constructor(folder, image, share) {
    this.folder = folder;
    this.options = qemuOptions(image, share);
    execFileSync("qemu-img", ["create", "-f", "qcow2", "-F", "raw", "-b", `${image}/base.img`, `${folder}/disk.qcow2`]);
  }

  async boot() {
    this.#qemu = spawn("nice", [...NICELY, "qemu-system-x86_64", ...this.options], {
      cwd: this.folder,
      stdio: ["ignore", "ignore", "pipe"],
    });
    this.#ended = once(this.#qemu, "close");
    this.#qemu.stderr.on("data", (chunk) => {
      this.#stderr += chunk;
    });
    this.#adapters.clear();
    await this.sh("systemctl is-system-running --wait || { systemctl --failed; false; }");
  }

  /** The guest loses all that it has not written to its disk. */
  async cutPower() {
    this.#qemu.kill("SIGKILL");
    await this.#ended;
  }

  async reboot() {
    await this.sh("systemd-run --quiet --on-active=1 --timer-property=AccuracySec=1ms systemctl poweroff");
    await this.#ended;
    await this.boot();
  }

  /** Resolves with the script's output, and throws if any command in it fails. */
  async sh(script) {
    const { status, output } = await this.#run(script);
    if (status === 0) return output;
    const journal = await this.#run("journalctl --no-pager --lines=40");
    throw new Error(`${script}\nexited with ${status}:\n${output}\n${journal.output}`);
  }

  /** Runs the commands that a page of the manual has under a heading. */
  follow(page, heading, folder = "/root") {
    return this.sh(`cd ${folder}\n${commandsUnder(page, heading)}`);
  }

  write(path, text) {
    return this.sh(`cat > ${path} <<'END'\n${text}\nEND`);
  }

  /** Repeats a command until it succeeds, and resolves with its output. */
  until(command) {
    return this.sh(`until (${command}) > /run/until 2>&1; do
      [ $SECONDS -lt 240 ] || { cat /run/until; logweir status; exit 1; }; sleep 0.5
    done; cat /run/until`);
  }

  /** What the guest has written to /dev/virtio-ports/record. It is on the host at once, so it survives a power cut. */
  recorded() {
    return linesOf(join(this.folder, "record.log"));
  }

  /** Sends text into "com2", which is a 16550A, or into an adapter. The guest must have the port open. */
  async send(port, text) {
    await once((await this.#connect(port)).resume().end(text), "close");
  }

  /** Plugs in an FTDI adapter, /dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_NAME-if00-port0. */
  async plug(name) {
    if (!this.#adapters.has(name)) await this.#monitor(`chardev-add ${socketOf(name)}`);
    this.#adapters.add(name);
    await this.#monitor(`device_add usb-serial,id=${name},chardev=${name},serial=${name},always-plugged=on`);
  }

  unplug(name) {
    return this.#monitor(`device_del ${name}`);
  }

  async #run(script) {
    const id = randomUUID();
    const request = `${id} ${Buffer.from(script).toString("base64")}\n`;
    const match = await this.#ask("agent", request, new RegExp(`${id} (\\d+)\n`));
    return { status: Number(match[1]), output: match.input.slice(0, match.index) };
  }

  async #monitor(line) {
    const [, reply] = await this.#ask("monitor", `${line}\n`, /\(qemu\) [^\n]*\n([\s\S]*)\(qemu\) $/);
    if (reply.trim() !== "") throw new Error(`${line}: ${reply}`);
  }

  /** A qemu that has just started has no sockets yet. */
  #connect(name) {
    return waitFor(() => {
      if (this.#qemu.exitCode !== null) throw new Error(`qemu has ended: ${this.#stderr}`);
      const socket = connect(join(this.folder, `${name}.sock`)).setEncoding("utf8");
      return once(socket, "connect").then(
        () => socket,
        () => undefined,
      );
    }, `qemu's socket ${name}`);
  }

  /** Resolves with the reply's match with `ending`. */
  async #ask(name, request, ending) {
    const socket = await this.#connect(name);
    socket.setTimeout(PATIENCE_MS, () => {
      socket.destroy(new Error(`the ${name} is silent:\n${linesOf(join(this.folder, "console.log")).join("\n")}`));
    });
    socket.write(request);
    let reply = "";
    for await (const text of socket) {
      reply += text;
      const match = ending.exec(reply);
      if (match) return match;
    }
    throw new Error(`qemu has ended: ${this.#stderr}`);
  }
}
