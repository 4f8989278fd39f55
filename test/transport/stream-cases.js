// What a listener must do on either kind of socket: the addon's, and Node's.
import { once } from "node:events";
import { connect as connectTls } from "node:tls";
import { Account } from "../../dist/stats/account.js";
import { StreamListener } from "../../dist/transport/listen/stream-listener.js";
import { freePort, startDaemon } from "../support/daemon.js";
import { numbered } from "../support/ledger.js";
import { asLines, BY_INPUT, connectTo, freePorts, inputs, LOOPBACK, sendStream, watched } from "../support/network.js";
import { waitFor } from "../support/wait.js";

const RELP_OPEN = "1 open 30 relp_version=0\ncommands=syslog\n";

/** A listener in this process that gathers `text`. `onChunk(connection)` is called after each read. */
export async function listenForText(t, { onChunk = () => {}, stopMs = 30_000, ...options } = {}) {
  const server = { port: await freePort(), text: "", notices: [], opened: 0, hasEnded: false };
  const create = (connection) => {
    server.opened++;
    return {
      heldBytes: 0,
      receive(chunk) {
        server.text += chunk.toString("latin1");
        onChunk(connection);
      },
      end() {
        server.hasEnded = true;
      },
    };
  };
  const address = { host: LOOPBACK, port: server.port };
  const listener = new StreamListener(
    { inputName: "in", address, maxFrameBytes: 1, protocol: { name: "text", create }, ...options },
    {
      account: new Account("in", "imtest", { warn: (text) => server.notices.push(text) }),
      globals: { "inputs.timeout.shutdown": stopMs, "net.ipProtocol": "ipv4-only" },
      shared: (_, make) => make(),
      log: { debug() {} },
    },
  );
  await listener.open();
  listener.start();
  let stopped;
  server.stop = () => {
    stopped ??= listener.stop().then(() => listener.close());
    return stopped;
  };
  t.teardown(server.stop);
  return server;
}

export async function resetAfter(socket, text) {
  await new Promise((resolve) => socket.write(text, resolve));
  await socket.resetAndDestroy().whenClosed;
}

/** Holds the first connection that sends anything, until `release` is called. */
function holdOnce() {
  const hold = {};
  hold.onChunk = (connection) => {
    if (hold.connection) return;
    hold.connection = connection;
    connection.holdUntil(
      new Promise((resolve) => {
        hold.release = resolve;
      }),
    );
  };
  return hold;
}

export function testStreamSockets(test) {
  test("TCP, TLS and RELP carry messages, also to a sender that has closed its side", async (t) => {
    const ports = await freePorts("tcp", "tls", "relp");
    const streams = { tcp: 'keepAlive="on"', tls: 'streamDriver.mode="1" streamDriver.authMode="anon"' };
    const config = inputs("imtcp", ports, streams) + inputs("imrelp", ports, { relp: "" }) + BY_INPUT;
    const daemon = await startDaemon(t, config);
    const lines = numbered(20_000);
    await sendStream(t, ports.tcp, asLines(lines).trimEnd());
    await watched(t, connectTls({ host: LOOPBACK, port: ports.tls, rejectUnauthorized: false })).end(asLines(lines))
      .whenClosed;
    const frames = lines.map((line, index) => `${index + 2} syslog ${line.length} ${line}\n`);
    const replies = await sendStream(t, ports.relp, RELP_OPEN + frames.join(""));
    t.is(replies.match(/ rsp 6 200 OK\n/g).length, lines.length);
    t.is(await daemon.stop(), 0);
    for (const name of Object.keys(ports)) t.true(asLines(daemon.lines(name)) === asLines(lines), name);
  });

  test("what a held sender wrote before a reset is read, though a write to it has failed", async (t) => {
    const hold = holdOnce();
    const server = await listenForText(t, { onChunk: hold.onChunk, maxReadBytes: 2048 });
    const client = await connectTo(t, server.port);
    const text = asLines(numbered(1000));
    client.write(text);
    await waitFor(() => hold.connection);
    await client.resetAndDestroy().whenClosed;
    await waitFor(() => new Promise((resolve) => hold.connection.socket.write("a close_notify, say", resolve)));
    hold.release();
    await waitFor(() => server.hasEnded);
    t.is(server.text.length, text.length);
  });

  test("a reply that is larger than the socket's buffer arrives whole once the peer reads", async (t) => {
    const reply = Buffer.from(asLines(numbered(1000)).repeat(1000));
    let output;
    const onChunk = ({ socket }) => {
      if (!output) socket.write(reply);
      output = socket;
    };
    const server = await listenForText(t, { onChunk });
    const client = (await connectTo(t, server.port)).pause();
    client.write("a");
    await waitFor(() => output);
    client.write("b");
    await waitFor(() => server.text === "ab");
    t.true(output.writableNeedDrain);
    client.resume();
    await once(output, "drain");
    await client.end().whenClosed;
    t.true(client.received === reply.toString());
  });

  test("a sender that is faster than the rules is slowed, and not read ahead into memory", async (t) => {
    const hold = holdOnce();
    let reads = 0;
    const onChunk = (connection) => {
      // A turn of the event loop between reads is Node's chance to read ahead.
      if (++reads < 500) connection.holdUntil(new Promise(setImmediate));
      else hold.onChunk(connection);
    };
    const server = await listenForText(t, { onChunk, maxReadBytes: 2048, stopMs: 10 });
    const client = await connectTo(t, server.port);
    client.write(Buffer.alloc(8 * 2 ** 20));
    await waitFor(() => hold.connection);
    // Only Node's sockets have the count, as only they read ahead.
    t.true((hold.connection.socket.bytesRead ?? 0) < server.text.length + 2 ** 20);
  });

  test("a stop that leaves bytes unread says so", async (t) => {
    const hold = holdOnce();
    const server = await listenForText(t, { onChunk: hold.onChunk, maxReadBytes: 2048, stopMs: 10 });
    (await connectTo(t, server.port)).write(Buffer.alloc(8192));
    await waitFor(() => hold.connection);
    await server.stop();
    t.regex(server.notices.join("\n"), /127\.0\.0\.1:\d+: the input had to stop, and may not have read all/);
  });
}
