import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createReadStream } from "node:fs";
import { connect } from "node:tls";
import { throughput } from "../throughput.js";

const CONNECTIONS = 4;
const LINE_FEED = 10;

const config = `
global(defaultNetstreamDriver="ossl" defaultNetstreamDriverCAFile="@DIR@/cert.pem"
       defaultNetstreamDriverCertFile="@DIR@/cert.pem" defaultNetstreamDriverKeyFile="@DIR@/key.pem")
module(load="imtcp" streamDriver.mode="1" streamDriver.authMode="anon")
input(type="imtcp" address="127.0.0.1" port="10514")
main_queue(queue.size="200000" queue.dequeueBatchSize="4096")
action(type="omfile" file="@DIR@/out/all" ioBufferSize="256k")
`;

/** Whole lines, to one connection after another. */
async function send(path) {
  const open = () => connect({ host: "127.0.0.1", port: 10514, rejectUnauthorized: false }).resume();
  const sockets = Array.from({ length: CONNECTIONS }, open);
  let rest = Buffer.alloc(0);
  let turn = 0;
  for await (const chunk of createReadStream(path, { highWaterMark: 256 * 1024 })) {
    const socket = sockets[turn++ % CONNECTIONS];
    const end = chunk.lastIndexOf(LINE_FEED) + 1;
    if (socket.writableNeedDrain) await once(socket, "drain");
    socket.write(rest);
    socket.write(chunk.subarray(0, end));
    rest = chunk.subarray(end);
  }
  await Promise.all(sockets.map((socket) => once(socket.end(), "close")));
}

export default {
  help: "Four TLS connections into one file",
  measure(run) {
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench";
    execFileSync("openssl", `${request} -keyout key.pem -out cert.pem`.split(" "), { cwd: run.dir, stdio: "ignore" });
    return throughput(run, { config, messages: 2_000_000, send });
  },
};
