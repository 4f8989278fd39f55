import { once } from "node:events";
import { connect } from "node:net";
import { messageText, throughput } from "../throughput.js";
import { TCP_INPUT } from "./tcp.js";

const CONNECTIONS = 10_000;
const MESSAGES = 1_000_000;

const listener = TCP_INPUT.replace('port="10514"', 'port="10514" socketBacklog="4096"');
const config = `$MaxOpenFiles 16384${listener}action(type="omfile" file="@DIR@/out/all" ioBufferSize="256k")\n`;

async function send(shares) {
  const sockets = [];
  for (const _ of shares) {
    sockets.push(connect(10514, "127.0.0.1"));
    await once(sockets.at(-1), "connect");
  }
  await Promise.all(sockets.map((socket, index) => once(socket.end(shares[index]).resume(), "close")));
}

export default {
  help: "10,000 TCP connections that are all open, then all send at once",
  measure(run) {
    const lines = Array.from({ length: CONNECTIONS }, () => []);
    for (let n = 0; n < Math.round(MESSAGES * run.scale); n++)
      lines[n % CONNECTIONS].push(`${messageText(n, false)}\n`);
    const shares = lines.map((share) => Buffer.from(share.join("")));
    return throughput(run, { config, messages: MESSAGES, send: () => send(shares) });
  },
};
