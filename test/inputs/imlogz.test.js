import test from "ava";
import { entryOf, sendStream, sendUdp } from "../support/network.js";
import { startProgramInputs, texts } from "../support/programs.js";

test.serial("a header and body lines make one message, however they are split", async (t) => {
  const { records, sendPieces } = await startProgramInputs(t, "imlogz", { in: "" });
  await sendPieces("in", [
    "2026-03-03T10:15:02.5Z web1 SVC:te",
    "st-auth\none\n__END__",
    "__END__\nsay __END____END__ twice\n\n  last\n__EN",
    "D__",
    "\n\xef\xbb\xbf2026-03-03 10:15:02.123 +01:00 PC My App\r\nfrom\r\nWindows\r\n__END__\r",
    "\n__END__\n10:15:02 web2 EMPTY\n__END__\n",
  ]);
  const [first, second, third] = await records("in", 3);
  t.like(first, { host: "web1", tag: "SVC:test-auth:", time: "2026-03-03T10:15:02.5Z" });
  t.is(first.msg, "one#012__END__#012say __END__ twice#012#012  last");
  t.like(second, { host: "PC", tag: "My_App:", msg: "from#012Windows", time: "2026-03-03T10:15:02.123+01:00" });
  t.is(third.msg, "");
  t.deepEqual(third.metadata, { stream: "EMPTY", source: "web2", timestamp: "10:15:02" });
});

test.serial("a datagram is one line, and what lacks a header or an end is kept and counted", async (t) => {
  const { daemon, records, ports } = await startProgramInputs(t, "imlogz", { tcp: "", udp: 'protocol="udp"' });
  await sendUdp(ports.udp, [
    "10:15:02 web1 MY-SRC some debug message\n",
    "10:15:02 web1 MY-SRC\nframed\n__END__\n",
    "these words are no header",
  ]);
  const datagrams = await records("udp", 3);
  t.deepEqual(texts(datagrams), ["some debug message", "framed", "these words are no header"]);
  t.like(datagrams[0], { host: "web1", tag: "MY-SRC:", metadata: { stream: "MY-SRC", source: "web1" } });
  t.is((await entryOf(daemon, "udp")).counters.malformed, 1);

  await sendStream(t, ports.tcp, "this is no header\nbody\n__END__\n1 h s\ngood\n__END__");
  await sendStream(t, ports.tcp, "1 h s\ncut short\n");
  t.deepEqual(texts(await records("tcp", 3)), ["this is no header#012body", "good", "1 h s#012cut short"]);
  t.is((await entryOf(daemon, "tcp")).counters.malformed, 2);
});

test.serial("a header may hold only the source", async (t) => {
  const { records, ports } = await startProgramInputs(t, "imlogz", { in: "" });
  await sendStream(t, ports.in, "BILLING\none\ntwo\n__END__\nMy App2\r\n__END____END__\r\n__END__\r\nE\n\n__END__\n");
  const found = await records("in", 3);
  t.like(found, [
    { tag: "BILLING:", host: "127.0.0.1", msg: "one#012two" },
    { tag: "My_App2:", msg: "__END__" },
    { tag: "E:", msg: "" },
  ]);
  t.deepEqual(found[0].metadata, { stream: "BILLING", source: "127.0.0.1" });
});
