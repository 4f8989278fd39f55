import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import test from "ava";
import { TcpLink } from "../../dist/serial/stream-link.js";
import { SLICE_MS } from "../../dist/support/time-slice.js";

const CALLERS = 12;
const BURST = Buffer.alloc(30_000, "a");

test("busy callers take turns with other work, and lose nothing", async (t) => {
  const links = [];
  const server = createServer((socket) => links.push(new TcpLink(socket))).listen(0, "127.0.0.1");
  t.teardown(() => server.close());
  await once(server, "listening");
  const call = () => once(connect(server.address().port, "127.0.0.1").end(BURST), "finish");
  await Promise.all(Array.from({ length: CALLERS }, call));
  while (links.length < CALLERS) await nextTurn();

  let [bytes, ended, readsInTurn, mostReads] = [0, 0, 0, 0];
  const data = (chunk) => {
    bytes += chunk.length;
    mostReads = Math.max(mostReads, ++readsInTurn);
    for (const endMs = performance.now() + 2 * SLICE_MS; performance.now() < endMs; );
  };
  for (const link of links) link.start({ data, lost: () => ended++ });
  for (; ended < CALLERS; readsInTurn = 0) await nextTurn();
  t.is(bytes, CALLERS * BURST.length);
  t.true(mostReads < CALLERS / 2, `${mostReads} slow reads in one turn`);
});

test("a peer that has closed its side still gets the last answer", async (t) => {
  const server = createServer((socket) => {
    const link = new TcpLink(socket);
    link.start({ data: () => {}, lost: () => {}, lastWrites: async () => link.write(await Promise.resolve("ACK")) });
  }).listen(0, "127.0.0.1");
  t.teardown(() => server.close());
  await once(server, "listening");
  t.is((await connect(server.address().port, "127.0.0.1").end("record").toArray()).join(""), "ACK");
});
