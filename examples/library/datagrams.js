// Receives from a unix socket, with the sender's identity as the kernel reports it.
import { execFileSync } from "node:child_process";
import { tmpdir } from "node:os";
import { listenDatagrams, parseSyslog } from "logweir";

const path = `${tmpdir()}/logweir-example-${process.pid}.sock`;
const socket = listenDatagrams(path);

execFileSync("logger", ["-u", path, "-t", "example", "hello"]);

for await (const { uid, data } of socket) {
  console.log(`uid ${uid} says${parseSyslog(data).text}`);
  socket.close();
}
