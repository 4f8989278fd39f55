/**
 * The sick parts. Each is `start(stage, part, mounts)`, which gives:
 *
 * - `action`: the parameters of its action, and `config`: any other statements;
 * - `padding`: bytes that its template adds to a message, to fill the kernel's buffers sooner;
 * - `arrivals`: what has really reached it;
 * - `sicken()` and `mend()`.
 */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { constants, openSync, renameSync, writeFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { createServer, Socket } from "node:net";
import { text as readText } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { formatFrame, formatOffers } from "../../dist/transport/relp/frames.js";
import { LOOPBACK } from "../support/network.js";
import { Arrivals, FolderArrivals } from "./arrivals.js";
import { DISK_PARTS, folder } from "./disk-parts.js";
import { readFrames } from "./relp.js";
import { REJECTED_ID } from "./traffic.js";

const PROGRAM = fileURLToPath(new URL("program.py", import.meta.url));
const SLOW_PAUSE_MS = 50;

/** Streams that are read freely, slowly or not at all, as `state` says. */
class Readers {
  streams = new Set();
  state = "well";

  add(stream) {
    this.streams.add(stream);
    stream.on("error", () => stream.destroy()).on("close", () => this.streams.delete(stream));
    stream.on("data", () => {
      if (this.state !== "slow") return;
      stream.pause();
      setTimeout(() => stream.resume(), SLOW_PAUSE_MS);
    });
    if (this.state === "hangs") stream.pause();
  }

  become(state) {
    this.state = state;
    for (const stream of this.streams) stream[state === "hangs" ? "pause" : "resume"]();
  }
}

/** A server that refuses closes its side of each connection but reads on, as a reset would lose what is on its way. */
async function server(stage, fault, onConnection) {
  const [port, readers] = [await stage.port(), new Readers()];
  const listener = createServer((socket) => {
    onConnection(socket);
    readers.add(socket);
  });
  const listen = () => once(listener.listen(port, LOOPBACK), "listening");
  await listen();
  return {
    target: `target="${LOOPBACK}" port="${port}"`,
    sicken() {
      if (fault !== "refuses") return readers.become(fault);
      listener.close();
      for (const socket of readers.streams) socket.end();
    },
    mend: () => (fault === "refuses" ? listen() : readers.become("well")),
  };
}

async function tcp(stage, { fault }) {
  const arrivals = new Arrivals();
  const { target, ...controls } = await server(stage, fault, (socket) => arrivals.follow(socket));
  return { action: `type="omfwd" protocol="tcp" ${target}`, padding: 8000, arrivals, ...controls };
}

async function relp(stage, { fault }) {
  const arrivals = new Arrivals();
  const { target, ...controls } = await server(stage, fault, (socket) =>
    readFrames(socket, (txnr, command, data) => {
      if (!socket.writable) return;
      if (command === "syslog") arrivals.add(`${data.trimEnd()}\n`);
      socket.write(formatFrame(txnr, "rsp", command === "open" ? `200 OK\n${formatOffers("0")}` : "200 OK"));
    }),
  );
  return { config: 'module(load="omrelp")', action: `type="omrelp" ${target}`, arrivals, ...controls };
}

/** A pipe refuses by being missing. */
function pipe(stage, { name, fault }) {
  const [path, arrivals, readers] = [stage.path(name), new Arrivals(), new Readers()];
  execFileSync("mkfifo", [path]);
  const reader = new Socket({ fd: openSync(path, constants.O_RDWR), writable: false });
  arrivals.follow(reader);
  readers.add(reader);
  return {
    action: `type="ompipe" pipe="${path}"`,
    padding: 500,
    arrivals,
    sicken: () => (fault === "refuses" ? renameSync(path, `${path}.away`) : readers.become(fault)),
    mend: () => (fault === "refuses" ? renameSync(`${path}.away`, path) : readers.become("well")),
  };
}

/** With the long timeout, the daemon's own deadline must notice a hang. */
function program(stage, { name, fault }) {
  const state = stage.path(`${name}.state`);
  writeFileSync(state, "well");
  return {
    config: 'module(load="omprog")',
    action: `type="omprog" binary="/usr/bin/env python3 ${PROGRAM} ${state} @DIR@/${name}/log"
      confirmMessages="on" confirmTimeout="600000"`,
    arrivals: new FolderArrivals(folder(stage, name)),
    sicken: () => writeFileSync(state, fault),
    mend: () => writeFileSync(state, "well"),
  };
}

/** It answers 400 to every request that has a certain message, so it needs neither sickening nor mending. */
async function http(stage) {
  const [port, arrivals] = [await stage.port(), new Arrivals()];
  const listener = createHttpServer({ keepAliveTimeout: 0 }, async (request, response) => {
    const body = await readText(request).catch(() => "");
    if (body.includes(`#${REJECTED_ID};`)) response.statusCode = 400;
    else arrivals.add(body.replace(/;\n*/g, ";\n"));
    response.end();
  });
  await once(listener.listen(port, LOOPBACK), "listening");
  return {
    config: 'module(load="omhttp")',
    action: `type="omhttp" server="${LOOPBACK}" serverPort="${port}" useHttps="off" batch="on"`,
    arrivals,
    sicken() {},
    mend() {},
  };
}

export const START_PART = { tcp, relp, pipe, program, http, ...DISK_PARTS };
