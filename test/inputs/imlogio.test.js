import test from "ava";
import { assertBalanced } from "../support/ledger.js";
import { entryOf, sendStream, sendUdp } from "../support/network.js";
import { startProgramInputs, texts } from "../support/programs.js";

test.serial("messages and registrations carry their stream and source, however they are split", async (t) => {
  const { records, sendPieces, ports } = await startProgramInputs(t, "imlogio", { in: "", udp: 'protocol="udp"' });
  await sendPieces("in", [
    "+inp",
    "ut|my app|web1\0+msg|my app|we",
    "b1|a|b | caf\xc3",
    "\xa9\n",
    "\0\n+msg|db|web2|<11>one\ntwo\0\0-input|my app|web1\0",
  ]);
  const [added, first, second, removed] = await records("in", 4);
  t.deepEqual(added.metadata, { stream: "my app", source: "web1", event: "input-added" });
  t.like(first, { pri: "user.notice", host: "web1", tag: "my_app:", msg: "a|b | café" });
  t.deepEqual(first.metadata, { stream: "my app", source: "web1" });
  t.like(second, { pri: "user.notice", host: "web2", tag: "db:", msg: "<11>one#012two" });
  t.deepEqual(removed.metadata, { stream: "my app", source: "web1", event: "input-removed" });
  await sendUdp(ports.udp, ["+msg|a|b|one\0+msg|a|b|two\0", "+msg|a|b|three"]);
  t.deepEqual(texts(await records("udp", 3)), ["one", "two", "three"]);
});

test.serial("malformed frames are kept and counted, and a long one is cut", async (t) => {
  const globals = 'maxMessageSize="200"';
  const { daemon, records, ports } = await startProgramInputs(t, "imlogio", { in: "" }, { globals });
  const malformed = ["hello", "+msg|only|two", "+input|a", "+node|web1|a,b"];
  const huge = `+msg|a|b|${"x".repeat(700_000)}`;
  await sendStream(t, ports.in, [...malformed, huge, "+msg|a|b|good", "+msg|a|b|no end"].join("\0"));
  const found = await records("in", 7);
  t.deepEqual(texts(found), [...malformed, "x".repeat(200), "good", "+msg|a|b|no end"]);
  t.deepEqual(found[0].metadata, { stream: "in", source: "127.0.0.1", malformed: true });
  t.like((await entryOf(daemon, "in")).counters, { malformed: 5, oversize: 1 });
  await daemon.waitForNotice(/a frame from 127.0.0.1 is none of \+msg/);
  assertBalanced(t, await daemon.status());
});

test.serial("each line of a piece of a file is a message, whatever the size of the frame", async (t) => {
  const { daemon, records, ports } = await startProgramInputs(t, "imlogio", { in: "" });
  const lines = (count) => Array.from({ length: count }, (_, at) => `${at} of ${count}`.padEnd(200, "|"));
  const frames = ["one\r\n\ntwo\n", lines(100).join("\n"), `${lines(3000).join("\n")}\n`, lines(1400).join("\r\n")];
  await sendStream(t, ports.in, frames.map((text) => `+msg|app|web1|${text}\0\n`).join(""));
  const expected = ["one", "", "two", ...lines(100), ...lines(3000), ...lines(1400)];
  const found = await records("in", expected.length);
  t.deepEqual(texts(found), expected);
  t.true(found.every(({ tag, host, raw, msg }) => tag === "app:" && host === "web1" && raw === `+msg|app|web1|${msg}`));
  t.like((await entryOf(daemon, "in")).counters, { malformed: undefined, oversize: undefined });

  await sendStream(t, ports.in, `+msg|app|web1|\n${lines(100).join("\n")}`);
  t.deepEqual(texts(await records("in", expected.length + 101)).slice(-100), lines(100));
});
