import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { waitFor } from "./wait.js";

/** Real ptys, each reached through a link as udev would make one. Node cannot make ptys, so ptys.py does. */
export function startPtys(t) {
  const script = fileURLToPath(new URL("ptys.py", import.meta.url));
  const child = spawn("python3", [script], { stdio: ["pipe", "pipe", "inherit"] });
  const replies = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const call = async (...request) => {
    child.stdin.write(`${JSON.stringify(request)}\n`);
    return JSON.parse((await replies.next()).value);
  };
  const write = (link, bytes) => call("write", link, Buffer.from(bytes, "latin1").toString("hex"));
  t.teardown(() => child.kill());
  return {
    /** Resolves with the pty's own name. Unless `raw`, it starts as a new terminal does, with echo. */
    plug: (link, raw = true) => call("plug", link, raw),
    unplug: (link) => call("unplug", link),
    write,
    /** Writes, and waits until the other end has read it all. */
    send: async (link, bytes) => {
      await write(link, bytes);
      await waitFor(async () => !(await call("unread", link)), `${link} to be read`);
    },
    /** What was written or echoed to the device, in hexadecimal. */
    received: (link) => call("received", link),
    /** Resolves with { baud, flags }. */
    settings: (link) => call("settings", link),
    /** Resolves with { lines, refused, seconds }: the lines for each pty, and the bytes that found no room. */
    stream: (links, bytesASecond, seconds) => call("stream", links, bytesASecond, seconds),
  };
}
