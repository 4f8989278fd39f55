import { once } from "node:events";
import { connect } from "node:net";
import { messageText, throughput } from "../throughput.js";

const MESSAGES = 500_000;
const CONNECTIONS = 4;
/** librelp's default. */
const WINDOW = 128;
const OFFERS = "relp_version=0\ncommands=syslog";

const config = `
module(load="imrelp")
input(type="imrelp" address="127.0.0.1" port="10514")
main_queue(queue.size="200000" queue.dequeueBatchSize="4096")
action(type="omfile" file="@DIR@/out/all" ioBufferSize="256k")
`;

/** One connection's share of the messages, framed before the clock starts. `starts` has each frame's offset. */
function prepare(connection, count) {
  const frames = [];
  const starts = [0];
  for (let n = connection; n < count; n += CONNECTIONS) {
    const text = Buffer.from(messageText(n, false)).toString("latin1");
    frames.push(`${frames.length + 2} syslog ${text.length} ${text}\n`);
    starts.push(starts.at(-1) + frames.at(-1).length);
  }
  return { data: Buffer.from(frames.join(""), "latin1"), starts };
}

async function send({ data, starts }) {
  const socket = connect({ host: "127.0.0.1", port: 10514, noDelay: true }).setEncoding("latin1");
  socket.write(`1 open ${OFFERS.length} ${OFFERS}\n`);
  await once(socket, "data");
  const total = starts.length - 1;
  let [sent, acknowledged] = [0, 0];
  const fillWindow = () => {
    const end = Math.min(total, acknowledged + WINDOW);
    if (end > sent) socket.write(data.subarray(starts[sent], starts[end]));
    sent = end;
  };
  socket.on("data", (replies) => {
    for (let at = replies.indexOf("\n"); at >= 0; at = replies.indexOf("\n", at + 1)) acknowledged++;
    if (acknowledged >= total) socket.destroy();
    else fillWindow();
  });
  fillWindow();
  await once(socket, "close");
}

export default {
  help: "Four RELP connections with a window of 128 into one file",
  measure(run) {
    const count = Math.round(MESSAGES * run.scale);
    const shares = Array.from({ length: CONNECTIONS }, (_, connection) => prepare(connection, count));
    return throughput(run, { config, messages: MESSAGES, send: () => Promise.all(shares.map(send)) });
  },
};
