import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import test from "ava";
import { watchReadable } from "../../dist/system/readable-watch.js";
import { bindUdpSocket, bindUnixSocket, describeSocket, isListening } from "../../dist/system/sockets.js";
import { run, temporaryFolder } from "../support/daemon.js";
import { waitFor } from "../support/wait.js";

test("tells a live socket from a stale one", async (t) => {
  const path = join(temporaryFolder(t), "s");
  const fd = bindUnixSocket(path);
  t.like(describeSocket(fd), { family: "unix", type: "datagram", address: path });
  t.true(isListening(path));
  t.throws(() => bindUnixSocket(path), { code: "EADDRINUSE" });
  closeSync(fd);
  await waitFor(() => !isListening(path));

  const server = createServer().listen(`${path}.stream`);
  t.teardown(() => server.close());
  await once(server, "listening");
  t.true(isListening(`${path}.stream`));
});

test("binds UDP once to a port, on a device if asked", (t) => {
  const fd = bindUdpSocket({ address: "127.0.0.1", port: 0, freeBind: true, device: "lo" });
  t.teardown(() => closeSync(fd));
  const { port, ...rest } = describeSocket(fd);
  t.like(rest, { family: "ipv4", type: "datagram", address: "127.0.0.1", drops: 0 });
  t.throws(() => bindUdpSocket({ address: "127.0.0.1", port }), { code: "EADDRINUSE" });
  t.throws(() => bindUdpSocket({ address: "127.0.0.1", port: 0, device: "absent0" }), { code: "ENODEV" });
});

test("refuses bad addresses rather than cut them", (t) => {
  const dir = temporaryFolder(t);
  t.throws(() => bindUnixSocket(join(dir, "x".repeat(120))), { code: "ENAMETOOLONG" });
  t.throws(() => bindUnixSocket(join(dir, "a\0b")), { code: "EINVAL" });
  t.throws(() => bindUnixSocket(7));
  t.throws(() => bindUdpSocket({ address: "not an address", port: 0 }), { code: "EINVAL" });
  t.is(describeSocket(-1), undefined);
});

test("calls back once each time that it is armed and a pipe is readable", async (t) => {
  const path = join(temporaryFolder(t), "pipe");
  execFileSync("mkfifo", [path]);
  const fd = openSync(path, constants.O_RDWR | constants.O_NONBLOCK);
  let calls = 0;
  const watch = watchReadable(fd, () => calls++);
  writeSync(fd, "ab");
  await waitFor(() => calls > 0);
  readSync(fd, Buffer.alloc(1));
  t.is(calls, 1);
  watch.arm();
  await waitFor(() => calls === 2);
  watch.close();
  closeSync(fd);
  t.throws(() => watch.arm(), { message: /closed/ });
});

test("sets the limit on open files", async (t) => {
  const script = `
    import { readFileSync } from "node:fs";
    import { setOpenFileLimit } from "${new URL("../../dist/system/limits.js", import.meta.url)}";
    setOpenFileLimit(321);
    console.log(readFileSync("/proc/self/limits", "utf8"));`;
  const { stdout } = await run(process.execPath, ["--input-type=module", "-e", script]);
  t.regex(stdout, /Max open files +321 +321/);
});
