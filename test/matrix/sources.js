/**
 * The sources. Each is `start(stage)`, which gives the `config` of an input named "source", `connect()` for each daemon
 * that has started, and `send(text, message)`, which is false if the source cannot take the text just now.
 */
import { createSocket } from "node:dgram";
import { appendFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { unixConnector } from "../../dist/system/unix-client.js";
import { inputs, LOOPBACK } from "../support/network.js";
import { startPtys } from "../support/ptys.js";
import { folder } from "./disk-parts.js";
import { RelpSender } from "./relp.js";

const MAX_UNSENT_BYTES = 256 * 1024;
const MAX_UNSENT_LINES = 100;

const syslog = (text) => `<14>Mar  3 10:15:02 web1 app: ${text}`;

/** The system socket, which every config has. */
export function local(stage, tag = "app") {
  let client;
  return {
    config: "",
    connect() {
      const next = unixConnector()(stage.path("log"));
      client?.close();
      client = next;
    },
    send: (text) => client.trySend(Buffer.from(`<14>${tag}: ${text}`)),
  };
}

async function udp(stage) {
  const [port, socket] = [await stage.port(), createSocket("udp4")];
  return {
    config: inputs("imudp", { source: port }, { source: "" }),
    connect() {},
    send(text) {
      socket.send(syslog(text), port, LOOPBACK);
      return true;
    },
  };
}

async function tcp(stage) {
  const port = await stage.port();
  let socket;
  return {
    config: inputs("imtcp", { source: port }, { source: "" }),
    connect() {
      // What an error loses shows in the verdict.
      socket = connect(port, LOOPBACK).on("error", () => {});
    },
    send(text) {
      if (socket.writableLength > MAX_UNSENT_BYTES) return false;
      socket.write(`${syslog(text)}\n`);
      return true;
    },
  };
}

async function relp(stage) {
  const sender = new RelpSender(await stage.port());
  return {
    config: inputs("imrelp", { source: sender.port }, { source: "" }),
    connect: () => sender.connect(),
    send: (text, message) => sender.send(syslog(text), message),
  };
}

function file(stage) {
  const path = `${folder(stage, "app")}/log`;
  writeFileSync(path, "");
  return {
    config: `module(load="imfile")\ninput(type="imfile" file="${path}" tag="app:")`,
    connect() {},
    send(text) {
      appendFileSync(path, `${text}\n`);
      return true;
    },
  };
}

async function serial(stage) {
  const [ptys, port] = [startPtys(stage), stage.path("tty")];
  let unsent = 0;
  await ptys.plug(port);
  return {
    config: `module(load="imserial")\ninput(type="imserial" name="source" port="${port}" baud="115200" timeout="0")`,
    connect() {},
    send(text) {
      if (unsent >= MAX_UNSENT_LINES) return false;
      unsent++;
      ptys.write(port, `${text}\r\n`).then(() => unsent--);
      return true;
    },
  };
}

export const START_SOURCE = { local, udp, tcp, relp, file, serial };
