/**
 * relp-sender.mjs PORT...: sends "PORT N" by RELP to each port on loopback for ever, and prints the last acknowledged
 * ones. With --last before the ports, it sends only "PORT last".
 */
import { writeSync } from "node:fs";
import { connect } from "node:net";

const isLast = process.argv[2] === "--last";
const WINDOW = isLast ? 1 : 64;
const frame = (number, command, data) => `${number} ${command} ${data.length} ${data}\n`;

async function sendTo(port) {
  const socket = connect(Number(port), "127.0.0.1").setEncoding("latin1").setNoDelay();
  // Transaction 1 is the open, so message N is transaction N + 1.
  socket.write(frame(1, "open", "relp_version=0\nrelp_software=test\ncommands=syslog"));
  let [sent, acknowledged, unread] = [0, 0, ""];
  for await (const text of socket) {
    const lines = (unread + text).split("\n");
    unread = lines.pop();
    for (const line of lines) {
      if (line.startsWith(`${acknowledged + 2} rsp 6 200 OK`)) acknowledged++;
    }
    writeSync(1, `${port} ${acknowledged}\n`);
    if (isLast && acknowledged > 0) return;
    let frames = "";
    while (sent < acknowledged + WINDOW) {
      frames += frame(++sent + 1, "syslog", `<134>Jan  1 00:00:00 guest test: ${port} ${isLast ? "last" : sent}`);
    }
    socket.write(frames);
  }
}

await Promise.all(process.argv.slice(isLast ? 3 : 2).map(sendTo));
