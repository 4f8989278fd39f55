import { mkdirSync } from "node:fs";
import { connect } from "node:net";
import test from "ava";
import { startDaemon } from "../support/daemon.js";
import { HUNG_DISK, hang, PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { BY_INPUT, freePorts, inputs, sendStream, watched } from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

/** An input whose step `hangs` ends only at a SIGWINCH. */
const SLOW_MODULE = `
import { defineInput, parameters as p } from "${new URL("../../dist/index.js", import.meta.url)}";
export default defineInput({
  name: "imslow",
  help: "Hangs in one step",
  parameters: { hangs: p.text({ help: "The step" }) },
  describe: ({ hangs }) => hangs,
  create({ hangs }, _, { log }) {
    const step = (name) => () => (name === hangs ? new Promise((end) => process.once("SIGWINCH", end)) : undefined);
    const steps = ["open", "refresh", "stop", "close"].map((name) => [name, step(name)]);
    return { ...Object.fromEntries(steps), start: () => log.warn("started") };
  },
});`;

test.serial("inputs that hang hold up no other at the start, a SIGHUP, a reload or the exit", async (t) => {
  const ports = await freePorts("first", "second");
  const slow = (...steps) => steps.map((step) => `input(type="imslow" hangs="${step}")`).join("\n");
  const config = (name, more) => `module(load="@DIR@/slow.mjs") ${more}
    ${inputs("imtcp", ports, { [name]: "" })} ${BY_INPUT}`;
  const files = { "slow.mjs": SLOW_MODULE };
  const daemon = await startDaemon(t, config("first", slow("open", "refresh", "stop")), { files });
  await sendStream(t, ports.first, "one\n");
  await daemon.waitForNotice(/imslow\(open\): is slow to open/);
  daemon.child.kill("SIGWINCH");
  await daemon.waitForNotice(/imslow\(open\): started/);

  daemon.child.kill("SIGHUP");
  t.like(await daemon.reload(config("second", slow("refresh"))), { ok: true });
  await sendStream(t, ports.second, "two\n");
  await daemon.waitForNotice(/imslow\(stop\): did not stop/);
  t.is(await daemon.stop(), 0);
  t.deepEqual([daemon.lines("first"), daemon.lines("second")], [["one"], ["two"]]);
});

const withHungDisk = needs(test.serial, ...HUNG_DISK);

withHungDisk("a socket file and a port file on a hung disk hold up no other input", async (t) => {
  const ports = await freePorts("tcp");
  const daemon = await startDaemon(t, inputs("imptcp", ports, { tcp: "" }) + BY_INPUT, { wrapper: PRIVATE_MOUNTS });
  mkdirSync(daemon.path("dead"));
  const revive = await hang(t, daemon.child.pid, daemon.path("dead"));
  const reloading = daemon.reload(`${inputs("imptcp", ports, { tcp: 'listenPortFileName="@DIR@/dead/port"' })}
    input(type="imptcp" name="unix" path="@DIR@/dead/stream") ${BY_INPUT}`);
  await waitFor(async () => (await daemon.status()).inputs.some(({ name }) => name === "unix"));
  await sendStream(t, ports.tcp, "meanwhile\n");
  t.deepEqual(await daemon.waitForLines("tcp", 1), ["meanwhile"]);
  await revive();
  t.like(await reloading, { ok: true });
  await waitFor(() => watched(t, connect(daemon.path("dead/stream"))).end("back\n") && daemon.lines("unix").length > 0);
  t.is(await daemon.stop(), 0);
});
