// The addon's calls for connections, and the poller that watches them.
import { once } from "node:events";
import { closeSync, existsSync, readlinkSync } from "node:fs";
import { connect } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import test from "ava";
import { connectionCalls, socketError, WOULD_BLOCK } from "../../dist/system/connections.js";
import { bindTcpSocket } from "../../dist/system/network-options.js";
import { pollNow, unwatch, watch } from "../../dist/system/poller.js";
import { describeSocket } from "../../dist/system/sockets.js";
import { LOOPBACK } from "../support/network.js";
import { waitFor } from "../support/wait.js";

const calls = connectionCalls();
const buffer = Buffer.alloc(16);

function listen(t) {
  const fd = bindTcpSocket(undefined, LOOPBACK, 0);
  calls.listenOn(fd, 8);
  t.teardown(() => calls.closeOwned(fd));
  return fd;
}

/** A client of Node's, and the server's descriptor for it. */
async function connected(t, listener = listen(t)) {
  const client = connect({ host: LOOPBACK, port: describeSocket(listener).port, allowHalfOpen: true });
  await once(client, "connect");
  const [fd, address, port] = await waitFor(() => calls.acceptFrom(listener));
  t.teardown(() => {
    unwatch(fd);
    calls.closeOwned(fd);
    client.destroy();
  });
  return { client, fd, address, port };
}

/** Waits for a read that would not block. */
async function receive(fd, start = 0, end = buffer.length) {
  let result;
  await waitFor(() => {
    result = calls.receive(fd, buffer, start, end);
    return result !== WOULD_BLOCK;
  });
  return result;
}

function counter() {
  const watcher = { count: 0, didBecomeReady: () => watcher.count++ };
  return watcher;
}

test.serial("a connection is accepted, read into a range, written and half closed", async (t) => {
  const listener = listen(t);
  t.is(calls.acceptFrom(listener), undefined);
  const { client, fd, address, port } = await connected(t, listener);
  t.deepEqual([address, port], [LOOPBACK, client.localPort]);
  t.is(calls.receive(fd, buffer, 0, 1), WOULD_BLOCK);
  t.is(calls.send(fd, Buffer.from("a reply!"), 2, 7), 5);
  calls.endSending(fd);
  t.is(String((await once(client, "data"))[0]), "reply");
  client.end("abcde");
  buffer.fill(".");
  t.deepEqual([await receive(fd, 1, 4), await receive(fd, 14, 16), await receive(fd)], [3, 2, 0]);
  t.is(String(buffer), ".abc..........de");
});

test.serial("a reset is told after the bytes that came before it, and a write then raises no signal", async (t) => {
  const { client, fd } = await connected(t);
  await new Promise((resolve) => client.write("last", resolve));
  client.resetAndDestroy();
  t.is(await receive(fd), 4);
  t.like(socketError("read", await receive(fd)), { code: "ECONNRESET", message: "read ECONNRESET" });
  t.is(socketError("write", calls.send(fd, buffer, 0, 1)).code, "EPIPE");
});

test.serial("wrong arguments are refused", (t) => {
  for (const call of [calls.receive, calls.send]) {
    for (const range of ["-1 4", "0 -1", "5 4", "0 17"]) {
      t.throws(() => call(-1, buffer, ...range.split(" ").map(Number)), { instanceOf: RangeError });
    }
    t.throws(() => call(-1, "text", 0, 1), { instanceOf: TypeError });
    t.is(socketError("call", call(-1, buffer, 0, 1)).code, "EBADF");
  }
  t.throws(() => calls.takeReady(-1, new Uint8Array(8)), { instanceOf: TypeError });
  t.throws(() => calls.acceptFrom(-1), { code: "EBADF" });
  t.throws(() => watch(-1, "on-input", counter()), { code: "EBADF" });
});

test.serial("only a descriptor that the addon owns is closed", (t) => {
  const fd = calls.createEpoll();
  t.regex(readlinkSync(`/proc/self/fd/${fd}`), /eventpoll/);
  for (const number of [fd, 2]) calls.closeOwned(number);
  t.deepEqual([existsSync(`/proc/self/fd/${fd}`), existsSync("/proc/self/fd/2")], [false, true]);
});

test.serial("unread bytes are told once, or again and again, or never, as the trigger says", async (t) => {
  const { client, fd } = await connected(t);
  const watcher = counter();
  const toldInThreePolls = () => {
    watcher.count = 0;
    for (let poll = 0; poll < 3; poll++) pollNow();
    return watcher.count;
  };
  watch(fd, "on-input", watcher);
  client.write("unread");
  await waitFor(() => watcher.count > 0);
  t.is(toldInThreePolls(), 0);
  watch(fd, "while-readable", watcher);
  t.is(toldInThreePolls(), 3);
  watch(fd, "never", watcher);
  t.is(toldInThreePolls(), 0);
  watch(fd, "while-readable", watcher);
  unwatch(fd);
  t.is(toldInThreePolls(), 0);
});

test.serial("a descriptor that is unwatched during a poll is not told, and the poller can begin again", async (t) => {
  const pair = [await connected(t), await connected(t)];
  const last = counter();
  const didBecomeReady = () => {
    last.didBecomeReady();
    for (const { fd } of pair) unwatch(fd);
  };
  for (const { fd } of pair) watch(fd, "on-input-or-room", { didBecomeReady });
  pollNow();
  t.is(last.count, 1);
  watch(pair[0].fd, "on-input-or-room", last);
  await waitFor(() => last.count === 2);
});

test.serial("a descriptor that stays ready is told once in a turn of the event loop", async (t) => {
  const { client, fd } = await connected(t);
  const watcher = counter();
  const didBecomeReady = () => {
    watcher.didBecomeReady();
    // Gives the poller's thread the time to call again before Node has returned to its loop.
    queueMicrotask(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2));
  };
  watch(fd, "while-readable", { didBecomeReady, isUrgent: true });
  client.write("unread");
  let most = 0;
  for (let before = 0; before < 10; before = watcher.count) {
    await nextTurn();
    most = Math.max(most, watcher.count - before);
  }
  t.is(most, 1);
});

test.serial("a worker thread can be terminated while the poller is calling it", async (t) => {
  const system = new URL("../../dist/system/", import.meta.url).href;
  const script = `const { parentPort } = process.getBuiltinModule("node:worker_threads");
    Promise.all([import("${system}poller.js"), import("${system}network-options.js")]).then(([poller, options]) => {
      const fd = options.bindTcpSocket(undefined, "${LOOPBACK}", 0);
      // A socket that does not listen is always ready.
      poller.watch(fd, "while-readable", { didBecomeReady() { parentPort.postMessage(fd); for (;;); } });
    });`;
  const worker = new Worker(script, { eval: true });
  const [fd] = await once(worker, "message");
  t.is(await worker.terminate(), 1);
  closeSync(fd);
});
