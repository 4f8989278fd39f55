import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";
import { text } from "node:stream/consumers";
import test from "ava";
import { logweir, startDaemon, temporaryFolder } from "../support/daemon.js";
import { counting } from "../support/switch.js";

test.serial("sends its arguments or its input to a unix socket, whole and in order", async (t) => {
  const daemon = await startDaemon(
    t,
    `module(load="imuxsock" SysSock.Name="@DIR@/log")
     template(name="line" type="string" string="%pri-text% %syslogtag%%msg%\\n")
     action(type="omfile" file="@DIR@/out" template="line")`,
  );
  const send = (args, input) => logweir(["send", "-u", daemon.path("log"), "-t", "job", ...args], { input });
  t.is((await send(["-p", "local3.err", "--id", "two", "words"])).code, 0);
  const numbers = counting(3000);
  t.is((await send([], Buffer.from(`${numbers.join("\n")}\n\ncaf\xe9`, "latin1"))).code, 0);
  await send(["--size", "50", "é".repeat(20)]);
  const [first, ...rest] = await daemon.waitForLines("out", 3004);
  t.regex(first, /^local3\.err job\[\d+\]: two words$/);
  const parts = ["\xc3\xa9".repeat(12), "\xc3\xa9".repeat(8)];
  t.deepEqual(
    rest,
    [...numbers, "caf\xe9", ...parts].map((line) => `user.notice job: ${line}`),
  );
});

test.serial("sends over UDP and TCP with a host name", async (t) => {
  const udp = createSocket("udp4").bind(0, "127.0.0.1");
  const tcp = createServer().listen(0, "127.0.0.1");
  t.teardown(() => [udp.close(), tcp.close()]);
  await Promise.all([once(udp, "listening"), once(tcp, "listening")]);
  const datagram = once(udp, "message");
  const stream = once(tcp, "connection").then(([socket]) => text(socket));
  await logweir(["send", "--udp", `127.0.0.1:${udp.address().port}`, "-t", "job", "-p", "err", "one"]);
  t.is((await logweir(["send", "--tcp", `127.0.0.1:${tcp.address().port}`, "-t", "job", "two\nlines"])).code, 0);
  t.regex(String((await datagram)[0]), /^<11>\d{4}-\S+ \S+ job: one$/);
  t.regex(await stream, /^<13>\d{4}-\S+ \S+ job: two#012lines\n$/);
});

test.serial("says why it cannot send", async (t) => {
  const path = `${temporaryFolder(t)}/absent`;
  const absent = await logweir(["send", "-u", path, "text"]);
  t.is(absent.code, 1);
  t.regex(absent.stderr, /cannot send to .*absent: no such file or directory/);
  const badPriority = await logweir(["send", "-u", path, "-p", "loud", "text"]);
  t.not(badPriority.code, 0);
  t.regex(badPriority.stderr, /Give a severity/);
});
