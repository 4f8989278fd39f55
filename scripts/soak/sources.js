/**
 * The senders. Each has the `module` that it feeds, the programs that it `needs`, and `start(stage, name)`, which gives:
 *
 * - `config`: its input, or `load`: its module's parameters;
 * - `send(text)`: false if it cannot send just now;
 * - `disturb()`: some mishap, which loses nothing that was sent;
 * - `finish()`: gets out what it still holds.
 *
 * With `repeats`, its protocol may bring a message twice. With `drops`, the kernel may drop one, which is counted.
 */
import { execFileSync } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { appendFileSync, constants, mkdirSync, openSync, renameSync, writeFileSync } from "node:fs";
import { connect, Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { unixConnector } from "../../dist/system/unix-client.js";
import { driverFiles } from "../../test/support/certificates.js";
import { list, QUICK_GROUP } from "../../test/support/kafka.js";
import { KERBEROS_PEERS } from "../../test/support/kerberos.js";
import { LOOPBACK } from "../../test/support/network.js";
import { findProgram } from "../../test/support/peers.js";
import { startPtys } from "../../test/support/ptys.js";
import { outage } from "./stage.js";

const syslog = (text) => `<14>Mar  3 10:15:02 web1 app: ${text}`;
const line = (text) => `${text}\n`;
const listening = (module, name, port, more = "") =>
  `input(type="${module}" name="${name}" address="${LOOPBACK}" port="${port}" ${more})`;

/** A connection that is made when there is something to send, and that waits for the daemon's close at its end. */
function streamSender(dial, frame, greeting = "") {
  let socket;
  const finish = async () => {
    const closing = socket;
    socket = undefined;
    if (closing && !closing.closed) await once(closing.end(), "close");
  };
  return {
    send(text) {
      if (!socket) {
        // What an error loses shows in the verdict.
        socket = dial()
          .on("error", () => {})
          .resume();
        socket.write(greeting);
      }
      socket.write(frame(text));
    },
    finish,
    /** It hangs up, and another client dies in the middle of a frame. */
    async disturb() {
      await finish();
      const other = dial()
        .on("error", () => {})
        .resume();
      other.write(greeting + frame("cut short").slice(0, -3));
      await outage();
      if (other.encrypted) other.destroy();
      else other.resetAndDestroy();
    },
  };
}

function overTcp(module, frame, { more, greeting } = {}) {
  return {
    module,
    async start(stage, name) {
      const port = await stage.port();
      const sender = streamSender(() => connect(port, LOOPBACK), frame, greeting);
      return { config: listening(module, name, port, more), ...sender };
    },
  };
}

function overUdp(module, frame, more) {
  return {
    module,
    drops: true,
    async start(stage, name) {
      const [port, socket] = [await stage.port(), createSocket("udp4")];
      stage.teardown(() => socket.close());
      return { config: listening(module, name, port, more), send: (text) => socket.send(frame(text), port, LOOPBACK) };
    },
  };
}

/** For a protocol with a handshake: a second daemon takes lines over TCP, and passes them on with that action. */
function throughRelay(module, action, traits) {
  return {
    module,
    ...traits,
    async start(stage, name) {
      const [port, relayPort] = [await stage.port(), await stage.port()];
      const load = module === "imgssapi" ? await stage.kerberos().then(() => 'module(load="omgssapi")') : "";
      const relay = await stage.startRelay(`module(load="imtcp") ${load}
        ${listening("imtcp", name, relayPort, 'ruleset="on"')}
        ruleset(name="on") { action(${action} target="${LOOPBACK}" port="${port}") }`);
      const { send, finish } = streamSender(
        () => connect(relayPort, LOOPBACK),
        (text) => line(syslog(text)),
      );
      return { config: listening(module, name, port), send, finish: () => finish().then(() => relay.stop()) };
    },
  };
}

const RELP_OFFER = "relp_version=0\ncommands=syslog";
let relpNumber = 1;
const relpFrame = (text) => `${++relpNumber} syslog ${syslog(text).length} ${syslog(text)}\n`;

/** A message, and a row for one of many files. */
function socketloggerObjects(text) {
  const row = { row: [text.length], csv_filename: `${text.length}.csv` };
  return JSON.stringify(row) + JSON.stringify({ caller: "app.py:1", level: 0, message: text });
}

function kernelLog(module, more) {
  return {
    module,
    needs: ["mkfifo"],
    start(stage) {
      execFileSync("mkfifo", [stage.path(module)]);
      const pipe = new Socket({ fd: openSync(stage.path(module), constants.O_RDWR), readable: false });
      let sequence = 0;
      stage.teardown(() => pipe.destroy());
      return {
        load: `logPath="@DIR@/${module}" ${more}`,
        send: (text) => void pipe.write(`6,${sequence++},1,-;${text}\n`),
      };
    },
  };
}

export const SOURCES = {
  tcp: overTcp("imtcp", (text) => line(syslog(text))),
  counted: overTcp("imptcp", (text) => `${syslog(text).length} ${syslog(text)}`),
  relp: overTcp("imrelp", relpFrame, { greeting: `1 open ${RELP_OFFER.length} ${RELP_OFFER}\n` }),
  gss: throughRelay("imgssapi", 'type="omgssapi"', { needs: KERBEROS_PEERS }),
  beep: throughRelay("im3195", 'type="omfwd" protocol="rfc3195"', { repeats: true }),
  logio: overTcp("imlogio", (text) => `+msg|app|web1|${text}\0`, { greeting: "+input|app|web1\0" }),
  logz: overTcp("imlogz", (text) => `10:15:02 web1 app\n${text}\nmore\n__END__\n`),
  socketlogger: overTcp("imsocketlogger", socketloggerObjects, { more: 'csvDirectory="@DIR@/rows"' }),
  text: overTcp("imtext", line),
  udp: overUdp("imudp", syslog),
  datagrams: overUdp("imtext", line, 'protocol="udp"'),

  tls: {
    module: "imtcp",
    needs: ["openssl"],
    async start(stage, name) {
      const [port, { ca, own }] = [await stage.port(), stage.certificates()];
      const tls = `streamDriver.mode="1" streamDriver.authMode="x509/certvalid" ${driverFiles(ca, own)}`;
      const dial = () => connectTls({ host: LOOPBACK, port, ca: ca.pem.cert, ...own.pem });
      return { config: listening("imtcp", name, port, tls), ...streamSender(dial, (text) => line(syslog(text))) };
    },
  },

  local: {
    module: "imuxsock",
    start(stage) {
      let client;
      stage.teardown(() => client?.close());
      return {
        load: 'sysSock.name="@DIR@/log" sysSock.parseTrusted="on" sysSock.annotate="on"',
        send(text) {
          client ??= unixConnector()(stage.path("log"));
          return client.trySend(Buffer.from(`<14>app: ${text}`));
        },
      };
    },
  },

  file: {
    module: "imfile",
    start(stage, name) {
      const path = stage.path("app/app.log");
      let rotations = 0;
      mkdirSync(stage.path("app"));
      writeFileSync(path, "");
      return {
        config: `input(type="imfile" file="${path}" tag="${name}:")`,
        send: (text) => appendFileSync(path, line(text)),
        disturb: () => renameSync(path, `${path}.${rotations++ % 3}`),
      };
    },
  },

  kernel: kernelLog("imklog", ""),
  kmsg: kernelLog("imkmsg", 'readMode="full-always"'),

  journal: {
    module: "imjournal",
    needs: ["journalctl", "systemd-journal-remote"],
    start(stage) {
      mkdirSync(stage.path("journal"));
      const args = ["-o", stage.path("journal/soak.journal"), "-"];
      const { stdin } = stage.spawn(findProgram("systemd-journal-remote"), args, ["pipe", "ignore", "ignore"]);
      const send = (text) => {
        const times = `__REALTIME_TIMESTAMP=${Date.now()}000\n__MONOTONIC_TIMESTAMP=${process.hrtime.bigint() / 1000n}`;
        stdin.write(`${times}\n_BOOT_ID=${"1".repeat(32)}\nMESSAGE=${text}\n\n`);
      };
      send("The journal begins.");
      return { load: 'directory="@DIR@/journal" stateFile="cursor" ratelimit.interval="0"', send };
    },
  },

  serial: {
    module: "imserial",
    needs: ["python3"],
    async start(stage, name) {
      const [ptys, port] = [startPtys(stage), stage.path("pbx")];
      let [isPlugged, written] = [true, await ptys.plug(port)];
      return {
        config: `input(type="imserial" name="${name}" port="${port}" baud="115200" capture="@DIR@/capture")`,
        send(text) {
          if (isPlugged) written = ptys.write(port, `${text}\r\n\0\0`);
          return isPlugged;
        },
        async disturb() {
          isPlugged = false;
          await written;
          await ptys.send(port, "cut sh");
          await ptys.unplug(port);
          await outage();
          await ptys.plug(port);
          isPlugged = true;
        },
      };
    },
  },

  pbx: {
    module: "imserial",
    async start(stage, name) {
      const port = await stage.port();
      return {
        config: `input(type="imserial" name="${name}" port="listen://${LOOPBACK}:${port}"
                       messageStart="\\x02" messageEnd="\\x03" timeout="0")`,
        ...streamSender(
          () => connect(port, LOOPBACK),
          (text) => `\x02${text}\x03`,
        ),
      };
    },
  },

  kafka: {
    module: "imkafka",
    needs: ["kcat"],
    repeats: true,
    async start(stage) {
      const { addresses, broker, disturb } = await stage.kafka();
      const { stdin } = stage.spawn("kcat", ["-P", "-b", addresses, "-t", "in"], ["pipe", "ignore", "ignore"]);
      return {
        config: `input(type="imkafka" ${broker} topic="in" consumerGroup="soak" confParam=${list(QUICK_GROUP)})`,
        send: (text) => void stdin.write(line(syslog(text))),
        disturb,
        finish: () => stdin.end(),
      };
    },
  },

  marks: { module: "immark", start: () => ({ load: 'interval="2"' }) },
  statistics: { module: "impstats", start: () => ({ load: 'interval="10"' }) },
};
