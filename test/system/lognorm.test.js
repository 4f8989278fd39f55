import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, openSync } from "node:fs";
import { createServer } from "node:net";
import test from "ava";
import { fieldReader } from "../../dist/normalize/fields.js";
import { MemoryFiles, requireLognorm, tryRulebase } from "../../dist/system/lognorm.js";
import { freePort, run, temporaryFolder } from "../support/daemon.js";
import { needs, rsyslogModule } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

// Debian's rsyslog depends on liblognorm.
const withLibrary = needs(test, rsyslogModule("mmnormalize"));

withLibrary("fields of any bytes and length come back whole, until it is closed", (t) => {
  const memory = new MemoryFiles();
  const { Normalizer } = requireLognorm();
  const normalizer = new Normalizer(memory.add("version=2\nrule=tag:a %rest:rest%\nrule=:j %.:json%\n"), false, false);
  memory.close();
  const fieldsOf = (text) => Object.fromEntries(fieldReader(true)(normalizer.normalize(text), 1).entries());
  for (const length of [0, 1, 255, 256, 65_536, 70_001]) {
    const rest = Buffer.from(Array.from({ length }, (_, index) => 1 + (index % 255))).toString("latin1");
    t.deepEqual(fieldsOf(`a ${rest}`), { rest, "event.tags": ["tag"] });
    t.deepEqual(fieldsOf(`b${rest}`), { originalmsg: `b${rest}`, "unparsed-data": `b${rest}` });
  }
  // More names than the reader keeps.
  const many = Object.fromEntries(Array.from({ length: 600 }, (_, index) => [`k${index}`, index % 2 ? index : null]));
  t.deepEqual(fieldsOf(`j ${JSON.stringify(many)}`), many);
  t.deepEqual(fieldsOf('j {"Key":1,"key":2}'), { Key: 2 });
  t.deepEqual([normalizer.normalize("a ")[0], normalizer.normalize("")[0]], ["+", "-"]);
  normalizer.close();
  t.throws(() => normalizer.normalize("a "), { message: /open rulebase/ });
});

/** Undefined while no process reads the FIFO. */
function openForWriting(fifo) {
  try {
    return openSync(fifo, constants.O_WRONLY | constants.O_NONBLOCK);
  } catch (error) {
    if (error.code !== "ENXIO") throw error;
  }
}

/** A trial of this rulebase waits for its first line until the FIFO's writer closes it. */
async function endlessRulebase(t) {
  const fifo = `${temporaryFolder(t)}/rules.rb`;
  await run("mkfifo", [fifo]);
  return fifo;
}

withLibrary("a trial does not keep the port of a listener that is closed meanwhile", async (t) => {
  const [fifo, port] = [await endlessRulebase(t), await freePort()];
  const listenDuring = async (work) => {
    const server = createServer().listen(port, "127.0.0.1");
    await once(server, "listening");
    const result = await work();
    await once(server.close(), "close");
    return result;
  };
  let trial;
  const writer = await listenDuring(() => {
    trial = tryRulebase(fifo, false);
    return waitFor(() => openForWriting(fifo));
  });
  await t.notThrowsAsync(listenDuring(() => {}));
  closeSync(writer);
  await trial;
});

withLibrary("a trial ends with a process that is killed", async (t) => {
  const fifo = await endlessRulebase(t);
  const module = new URL("../../dist/system/lognorm.js", import.meta.url);
  const script = `await (await import("${module}")).tryRulebase(process.argv[1], false)`;
  const parent = spawn(process.execPath, ["--input-type=module", "-e", script, fifo], { stdio: "ignore" });
  t.teardown(() => parent.kill("SIGKILL"));
  const writer = await waitFor(() => openForWriting(fifo));
  t.teardown(() => closeSync(writer));
  parent.kill("SIGKILL");
  await waitFor(() => {
    const another = openForWriting(fifo);
    if (another !== undefined) closeSync(another);
    return another === undefined;
  });
  t.pass();
});
