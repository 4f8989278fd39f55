/**
 * The receivers. Each has the `module` that feeds it, the programs that it `needs`, and `start(stage, tally)`, which gives:
 *
 * - `action`: the parameters of its action;
 * - `disturb()`: some mishap;
 * - `collect()`: adds to the tally, in the end, what it has stored.
 *
 * Every message must arrive, and once. With `repeats` it may come again after a failure, and with `drops` the network may lose
 * it. A `blind` one shows nobody what it got. One with a `filter` gets a few messages only.
 */
import { execFileSync } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { constants, existsSync, openSync, renameSync, writeFileSync } from "node:fs";
import { createServer as createHttpServer, get } from "node:http";
import { createServer, Socket } from "node:net";
import { text as readText } from "node:stream/consumers";
import { createServer as createTlsServer } from "node:tls";
import { driverFiles } from "../../test/support/certificates.js";
import { MARIADB, POSTGRES, startDatabase } from "../../test/support/databases.js";
import { KERBEROS_PEERS } from "../../test/support/kerberos.js";
import { LOOPBACK } from "../../test/support/network.js";
import { outage } from "./stage.js";

const onDisk = (name) => `queue.type="Disk" queue.filename="${name}" queue.maxFileSize="256k"`;
/** Small enough that each outage reaches the disk. */
const spilling = (name) => `queue.type="LinkedList" queue.size="500" queue.filename="${name}" queue.maxFileSize="256k"`;

function collector(stage, tally, folder) {
  return () => {
    for (const text of stage.contents(folder)) tally.add(text);
  };
}

function rotatedFile(module, more) {
  return {
    module,
    start(stage, tally) {
      const path = stage.path(`${module}/log`);
      let rotations = 0;
      return {
        action: `file="${path}" ${more}`,
        disturb() {
          if (existsSync(path)) renameSync(path, `${path}.${rotations++}`);
          stage.daemon.child.kill("SIGHUP");
        },
        collect: collector(stage, tally, stage.path(module)),
      };
    },
  };
}

/** Gives the port, and a mishap in which the server is gone for a while. `hangUp` ends one connection. */
async function serve(stage, server, connectionEvent, hangUp) {
  const [port, sockets] = [await stage.port(), new Set()];
  server.on(connectionEvent, (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  await once(server.listen(port, LOOPBACK), "listening");
  stage.teardown(() => server.close());
  async function disturb() {
    server.close();
    for (const socket of sockets) hangUp(socket);
    await outage();
    await once(server.listen(port, LOOPBACK), "listening");
  }
  return { port, disturb };
}

/**
 * Plain TCP loses what is on its way at a reset, so this server reads on after it has closed its side.
 * The batch that the close interrupts is sent again.
 */
async function forwarding(stage, tally, server, connectionEvent, more = "") {
  server.on(connectionEvent, (socket) => tally.follow(socket));
  const { port, disturb } = await serve(stage, server, connectionEvent, (socket) => socket.end());
  return { action: `target="${LOOPBACK}" port="${port}" protocol="tcp" ${more}`, disturb, repeats: true };
}

/** A second daemon, whose mishap is to stand still for a while. */
async function pausingRelay(stage, tally, input) {
  const relay = await stage.startRelay(input);
  return {
    relay,
    async disturb() {
      relay.child.kill("SIGSTOP");
      await outage();
      relay.child.kill("SIGCONT");
    },
    collect: () => relay.stop().then(collector(stage, tally, relay.path("out"))),
  };
}

function webServer(module, more, answerTo, target = (port) => `server="${LOOPBACK}" serverPort="${port}"`) {
  return {
    module,
    repeats: true,
    async start(stage, tally) {
      const server = createHttpServer(async (request, response) => {
        const body = await readText(request).catch(() => "");
        tally.add(body);
        response.setHeader("content-type", "application/json").end(JSON.stringify(answerTo(body)));
      });
      const { port, disturb } = await serve(stage, server, "connection", (socket) => socket.destroy());
      return { action: `${target(port)} ${more}`, disturb };
    },
  };
}

function bulkAnswer(body) {
  const length = Math.floor(body.split("\n").length / 2);
  return { errors: false, items: Array.from({ length }, () => ({ index: { status: 201 } })) };
}

function database(kind) {
  return {
    module: kind.module,
    needs: [kind.program, "setpriv"],
    repeats: true,
    async start(stage, tally) {
      const server = await startDatabase(kind);
      stage.teardown(() => server.remove());
      const { login, column } = await server.createDatabase();
      let mishaps = 0;
      return {
        action: `${login.replace(/^type="\w+"/, "")} ${spilling(kind.module)}`,
        async disturb() {
          await server.stop(mishaps++ % 2 === 0 ? "crash" : "stop");
          await outage();
          await server.start();
        },
        collect: async () => tally.add((await column("select Message from SystemEvents")).join()),
      };
    },
  };
}

function program(module, script, parameters, traits) {
  return {
    module,
    ...traits,
    start(stage, tally) {
      const path = stage.path(`${module}.sh`);
      writeFileSync(path, `#!/bin/sh\nmkdir -p "$0.out"\n${script}\n`, { mode: 0o755 });
      return { action: parameters(path), collect: collector(stage, tally, `${path}.out`) };
    },
  };
}

/** It dies after 10,000 records, before it has confirmed the last. */
const CONFIRMING = `n=0
while echo OK && read -r record; do
  echo "$record" >&3
  [ $((n += 1)) -lt 10000 ] || exit 1
done 3>> "$0.out/all"`;

/** It joins the long lines that were wrapped. */
const MAILING = String.raw`sed -z 's/=\n//g' >> "$0.out/all"`;

export const SINKS = {
  /** What the sources sent is compared with this one. */
  file: rotatedFile("omfile", 'template="plain"'),
  csv: rotatedFile("omcsv", 'fields=["timereported", "msg"]'),
  http: webServer("omhttp", 'useHttps="off" batch="on" template="plain"', () => ({})),
  elasticsearch: webServer("omelasticsearch", 'bulkMode="on" queue.type="LinkedList" queue.size="50000"', bulkAnswer),
  otel: webServer(
    "omotel",
    'template="plain"',
    () => ({}),
    (port) => `endpoint="http://${LOOPBACK}:${port}"`,
  ),
  postgres: database(POSTGRES),
  mariadb: database(MARIADB),
  program: program("omprog", CONFIRMING, (path) => `binary="${path}" confirmMessages="on"`, { repeats: true }),
  shell: program("omshell", 'echo "$1" >> "$0.out/all"', (path) => `program="${path}"`, {
    filter: '$msg contains "000 x"',
  }),
  mail: program("ommail", MAILING, (path) => `mode="sendmail" sendmail.binary="${path}" mailFrom="a" mailTo="b"`, {
    filter: '$msg contains "000 x"',
  }),
  users: { module: "omusrmsg", blind: true, start: () => ({ action: 'users="nobody-of-this-name"' }) },

  /** More files than may be open, which the daemon rotates and packs by itself. */
  dynamic: {
    module: "omfile",
    start: (stage, tally) => ({
      action: 'dynaFile="byInput" dynaFileCacheSize="5" rotation.size="200k" rotation.compress="on"',
      collect: collector(stage, tally, stage.path("dynamic")),
    }),
  },

  stdout: {
    module: "omstdout",
    start: (stage, tally) => ({ action: 'template="plain"', collect: () => tally.add(stage.daemon.stdout) }),
  },

  pipe: {
    module: "ompipe",
    needs: ["mkfifo"],
    start(stage, tally) {
      execFileSync("mkfifo", [stage.path("pipe")]);
      const pipe = tally.follow(new Socket({ fd: openSync(stage.path("pipe"), constants.O_RDWR), writable: false }));
      stage.teardown(() => pipe.destroy());
      async function disturb() {
        pipe.pause();
        await outage();
        pipe.resume();
      }
      return { action: 'pipe="@DIR@/pipe"', disturb };
    },
  },

  tcp: { module: "omfwd", start: (stage, tally) => forwarding(stage, tally, createServer(), "connection") },

  tls: {
    module: "omfwd",
    needs: ["openssl"],
    start(stage, tally) {
      const { ca, own } = stage.certificates();
      const tls = `streamDriverMode="1" streamDriverAuthMode="x509/certvalid" ${driverFiles(ca)}`;
      return forwarding(stage, tally, createTlsServer(own.pem), "secureConnection", tls);
    },
  },

  udp: {
    module: "omfwd",
    drops: true,
    async start(stage, tally) {
      const socket = createSocket({ type: "udp4", recvBufferSize: 2 ** 22 }).bind(0, LOOPBACK);
      stage.teardown(() => socket.close());
      await once(
        socket.on("message", (data) => tally.add(data.toString())),
        "listening",
      );
      return { action: `target="${LOOPBACK}" port="${socket.address().port}" protocol="udp"` };
    },
  },

  relp: {
    module: "omrelp",
    repeats: true,
    async start(stage, tally) {
      const port = await stage.port();
      const input = `module(load="imrelp") input(type="imrelp" address="${LOOPBACK}" port="${port}")`;
      let relay = await stage.startRelay(input);
      return {
        action: `target="${LOOPBACK}" port="${port}" ${onDisk("relp")}`,
        async disturb() {
          await relay.stop("SIGKILL");
          await outage();
          relay = await stage.startRelay(input, relay.dir);
        },
        collect: collector(stage, tally, relay.path("out")),
      };
    },
  },

  gss: {
    module: "omgssapi",
    needs: KERBEROS_PEERS,
    async start(stage, tally) {
      const port = await stage.kerberos().then(() => stage.port());
      const input = `module(load="imgssapi") input(type="imgssapi" address="${LOOPBACK}" port="${port}")`;
      return { action: `target="${LOOPBACK}" port="${port}"`, ...(await pausingRelay(stage, tally, input)) };
    },
  },

  socket: {
    module: "omuxsock",
    async start(stage, tally) {
      const { relay, ...sink } = await pausingRelay(stage, tally, 'module(load="imuxsock" sysSock.name="@DIR@/log")');
      return { action: `socketName="${relay.path("log")}"`, ...sink };
    },
  },

  kafka: {
    module: "omkafka",
    needs: ["kcat"],
    repeats: true,
    async start(stage, tally) {
      const { addresses, broker, disturb } = await stage.kafka();
      // The mock cluster keeps little, so it is read all the time.
      const args = ["-C", "-b", addresses, "-t", "out", "-o", "beginning", "-u", "-q"];
      tally.follow(stage.spawn("kcat", args, ["ignore", "pipe", "ignore"]).stdout);
      return { action: `${broker} topic="out" partitions.auto="on"`, disturb };
    },
  },

  view: {
    module: "omweb",
    blind: true,
    async start(stage) {
      const port = await stage.port();
      let browser;
      stage.teardown(() => browser?.destroy());
      /** A browser that never reads comes and goes, and the one that reads connects anew. */
      async function disturb() {
        const watch = () => get(`http://${LOOPBACK}:${port}/events`, { agent: false }).on("error", () => {});
        browser?.destroy();
        browser = watch();
        const stalled = watch();
        const answers = await Promise.all([browser, stalled].map((request) => once(request, "response")));
        for (const [{ statusCode }] of answers) if (statusCode !== 200) throw new Error(`the view said ${statusCode}`);
        answers[0][0].resume();
        await outage();
        stalled.destroy();
      }
      return { action: `address="${LOOPBACK}" port="${port}"`, disturb };
    },
  },
};
