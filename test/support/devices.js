/** Simulated devices that talk, at the far end of a pty or of a TCP connection. */
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { socketDestroyer } from "./network.js";
import { waitFor } from "./wait.js";

/** Cuts a text into pieces of 1 to 5 bytes, the same way in each run. */
function* piecesOf(text) {
  for (let at = 0, size; at < text.length; at += size) {
    size = 1 + ((text.charCodeAt(at) * 7 + at + text.length) % 5);
    yield text.slice(at, at + size);
  }
}

function device(write, fetch) {
  let unread = "";
  const heard = async () => {
    const more = await fetch();
    unread += more;
    return unread;
  };
  return {
    write,
    /** All that has come and that `hear` has not taken. */
    heard,
    /** Sends a text in pieces. */
    say: async (text) => {
      for (const piece of piecesOf(text)) await write(piece);
    },
    /** Waits for a text, and fails if anything else comes first. */
    hear: async (text) => {
      const describe = () => `${JSON.stringify(text)}, and got ${JSON.stringify(unread)}`;
      await waitFor(async () => (await heard()).length >= text.length, describe);
      if (!unread.startsWith(text)) throw new Error(`expected ${describe()}`);
      unread = unread.slice(text.length);
    },
  };
}

export function deviceOnPty(ptys, link) {
  const fetch = async () => Buffer.from(await ptys.received(link), "hex").toString("latin1");
  return device((bytes) => ptys.write(link, bytes), fetch);
}

export function deviceOnSocket(t, socket, destroyAtEnd = socketDestroyer(t)) {
  const chunks = [];
  socket.setNoDelay(true).setEncoding("latin1");
  socket.on("error", () => {}).on("data", (chunk) => chunks.push(chunk));
  destroyAtEnd(socket);
  const write = async (bytes) => {
    socket.write(bytes, "latin1");
    // This gives each piece a chance to be read by itself. No test depends on that.
    await delay(1);
  };
  return {
    ...device(write, () => chunks.splice(0).join("")),
    atMs: performance.now(),
    hangUp: () => socket.end(),
    whenClosed: () => waitFor(() => socket.closed, "the daemon to hang up"),
  };
}

/** A device that is dialled. `answer` resolves with the device of the next connection. */
export async function startDialledDevice(t) {
  const calls = [];
  const destroyAtEnd = socketDestroyer(t);
  const server = createServer((socket) => calls.push(deviceOnSocket(t, socket, destroyAtEnd))).listen(0, "127.0.0.1");
  t.teardown(() => server.close());
  await once(server, "listening");
  return { port: server.address().port, answer: () => waitFor(() => calls.shift(), "the daemon to dial") };
}

/** STX, the text, ETX, and the XOR of the last two. */
export function frameOf(text) {
  const sum = Buffer.from(text, "latin1").reduce((xor, byte) => xor ^ byte, 3);
  return `\x02${text}\x03${String.fromCharCode(sum)}`;
}
