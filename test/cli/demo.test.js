import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import test from "ava";
import { CLI, linesOf, temporaryFolder } from "../support/daemon.js";
import { freePorts, LOOPBACK, sendStream, sendUdp } from "../support/network.js";
import { waitFor } from "../support/wait.js";
import { watch } from "../web/support.js";

async function startDemo(t, { port, web }) {
  const state = temporaryFolder(t);
  const child = spawn(process.execPath, [CLI, "demo", "--state", state, "--port", port, "--web-port", web]);
  const exited = once(child, "close");
  t.teardown(() => child.kill() && exited);
  let output = "";
  child.stdout.on("data", (chunk) => {
    output += chunk;
  });
  await waitFor(() => output.includes("Ctrl-C"));
  const logged = (text) => waitFor(() => linesOf(`${state}/messages.log`).some((line) => line.endsWith(text)));
  return { output, logged };
}

test("listens on UDP and TCP, and prints the address of a view that shows both", async (t) => {
  const ports = await freePorts("port", "web");
  const { output, logged } = await startDemo(t, ports);
  const url = `http://${LOOPBACK}:${ports.web}/`;
  t.true(output.includes(`Live view:  ${url}`));
  await sendUdp(ports.port, ["<14>app: by UDP"]);
  await sendStream(t, ports.port, "<14>app: by TCP\n");
  const seen = await watch(t, url);
  await Promise.all(["by UDP", "by TCP"].flatMap((text) => [seen.until(text), logged(text)]));
});

test("a port in use is reported and not offered, and the rest runs", async (t) => {
  const ports = await freePorts("port", "web");
  for (const port of Object.values(ports)) {
    const squatter = createServer().listen(port, LOOPBACK);
    t.teardown(() => squatter.close());
    await once(squatter, "listening");
  }
  const { output, logged } = await startDemo(t, ports);
  t.regex(output, /^Not running yet: imtcp .*EADDRINUSE.* --port NUMBER$/m);
  t.regex(output, /^Not running yet: omweb .*EADDRINUSE.* --web-port NUMBER$/m);
  t.notRegex(output, /Live view|hello over TCP/);
  await sendUdp(ports.port, ["<14>app: by UDP"]);
  await logged("by UDP");
});
