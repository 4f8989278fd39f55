import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { waitFor } from "./wait.js";

export const CLI = fileURLToPath(new URL("../../dist/cli.js", import.meta.url));

/** A folder that every user can enter, removed when the test ends. */
export function temporaryFolder(t) {
  const dir = mkdtempSync(join(tmpdir(), "logweir-"));
  chmodSync(dir, 0o755);
  t.teardown(() => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}

/** A free loopback TCP port that no other running test gets, below the range from which the kernel picks clients' ports. */
export async function freePort() {
  for (;;) {
    const port = 12_000 + Math.floor(Math.random() * 20_000);
    try {
      // The name is taken until this process ends, also while nothing listens on the port.
      await once(createServer().listen(`\0logweir-test-port-${port}`).unref(), "listening");
      const server = createServer().listen(port, "127.0.0.1");
      await once(server, "listening");
      await new Promise((resolve) => server.close(resolve));
      return port;
    } catch (error) {
      if (error.code !== "EADDRINUSE") throw error;
    }
  }
}

/** Runs a program to its end. Resolves with { code, stdout, stderr } whatever the exit status. */
export function run(command, args, { input = "", ...options } = {}) {
  return new Promise((resolve) => {
    const child = execFile(command, args, { maxBuffer: 2 ** 28, ...options }, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
    child.stdin.on("error", () => {}).end(input);
  });
}

export function logweir(args, options) {
  return run(process.execPath, [CLI, ...args], options);
}

/** Runs a subcommand on the text of a config. Resolves with all that it printed. */
export async function runOnConfig(t, config, command, env = {}) {
  const path = join(temporaryFolder(t), "conf");
  writeFileSync(path, config);
  const { stdout, stderr } = await logweir([...command, "-f", path], { env: { ...process.env, ...env } });
  return stdout + stderr;
}

/** The whole lines of a file, one character a byte; none if it does not exist. */
export function linesOf(path) {
  return existsSync(path) ? readFileSync(path, "latin1").split("\n").slice(0, -1) : [];
}

/** Sends each text (a Buffer, or a string of bytes) as one datagram to a unix socket. */
export async function sendDatagrams(path, texts) {
  const script = `
import _socket, sys
peer = _socket.socket(_socket.AF_UNIX, _socket.SOCK_DGRAM)
peer.connect(sys.argv[1])
for line in sys.stdin: peer.send(bytes.fromhex(line))`;
  const input = texts.map((text) => `${Buffer.from(text, "latin1").toString("hex")}\n`).join("");
  // Python starts in half the time without its modules `site` and `socket`.
  const { code, stderr } = await run("python3", ["-S", "-c", script, path], { input });
  if (code !== 0) throw new Error(`cannot send to ${path}: ${stderr}`);
}

/** These keep a daemon's own messages out of the rules, in the file `own`. */
const PROLOGUE = 'if $programname == "logweir" then { action(type="omfile" file="@DIR@/own") stop }\n';
export const RSYSLOG_PROLOGUE = `global(processInternalMessages="on")
  if $inputname == "rsyslogd" then { action(type="omfile" file="@DIR@/own") stop }\n`;

/**
 * Starts the real daemon on a config and waits until it is ready. `@DIR@` stands for the test's folder, in the config
 * and in `files`. To restart, pass the same `dir`. `wrapper` is a command to run it under, such as ["unshare", "-m"].
 * `program` is the command of another installation, and `isReady` tells when that has started.
 */
export async function startDaemon(t, config, options = {}) {
  const { dir = temporaryFolder(t), files = {}, args = [], env = {}, wrapper = [], prologue = PROLOGUE } = options;
  const { program = [process.execPath, CLI], isReady = (daemon) => daemon.status().catch(() => false) } = options;
  const path = (name) => join(dir, name);
  const write = (name, text) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), text.replaceAll("@DIR@", dir), { mode: text.startsWith("#!") ? 0o755 : 0o644 });
  };
  for (const [name, text] of Object.entries({ ...files, conf: prologue + config })) write(name, text);

  const [command, ...rest] = [...wrapper, ...program, "-n", "-f", path("conf"), "-i", path("pid"), ...args];
  const child = spawn(command, rest, { env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "pipe"] });
  const exited = once(child, "close").then(([code, signal]) => code ?? signal);
  const daemon = {
    dir,
    path,
    child,
    exited,
    stdout: "",
    stderr: "",
    lines: (name) => linesOf(path(name)),
    waitForLines: (name, count, timeoutMs) =>
      waitFor(
        () => {
          const lines = daemon.lines(name);
          return lines.length >= count && lines;
        },
        () => `${count} lines in ${name}, which has ${daemon.lines(name).length}; stderr: ${daemon.stderr}`,
        timeoutMs,
      ),
    /** Waits for one of the daemon's own messages. */
    waitForNotice: (pattern, timeoutMs) =>
      waitFor(
        () => daemon.lines("own").find((line) => pattern.test(line)),
        () => `a notice like ${pattern} among:\n${daemon.lines("own").join("\n")}`,
        timeoutMs,
      ),
    send: (socket, ...texts) => sendDatagrams(path(socket), texts.flat()),
    /** The ledger, as `logweir status --json` prints it. */
    status: () => ask(path("pid.ctl"), "status"),
    /** Resolves with { ok, report }. */
    reload: (next) => {
      if (next !== undefined) write("conf", prologue + next);
      return ask(path("pid.ctl"), "reload");
    },
    /** Resolves with the exit status. */
    stop: (signal = "SIGTERM") => {
      child.kill(signal);
      return exited;
    },
  };
  child.stdout.on("data", (chunk) => {
    daemon.stdout += chunk;
  });
  child.stderr.on("data", (chunk) => {
    daemon.stderr += chunk;
  });
  t.teardown(() => daemon.stop("SIGKILL"));
  await waitFor(
    () => {
      if (child.exitCode !== null) throw new Error(`the daemon exited with ${child.exitCode}: ${daemon.stderr}`);
      return isReady(daemon);
    },
    () => `the daemon to be ready; stderr: ${daemon.stderr}`,
  );
  return daemon;
}

async function ask(path, command) {
  const socket = connect(path).setEncoding("utf8");
  socket.write(`${JSON.stringify({ command })}\n`);
  let reply = "";
  for await (const chunk of socket) reply += chunk;
  return JSON.parse(reply);
}
