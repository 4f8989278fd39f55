import { mkdirSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import type { Command } from "commander";
import { runProcess } from "../daemon/process.js";
import { optionalAddon } from "../system/addon.js";
import { exitSoon } from "./exit.js";

interface DemoOptions {
  readonly state: string;
  readonly port: string;
  readonly webPort: string;
}

function quoted(text: string): string {
  return `"${text.replace(/["\\$]/g, "\\$&")}"`;
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** A socket's path has room for 107 bytes, so a deep folder is named from here. */
function shortest(path: string): string {
  return Buffer.byteLength(path) < 100 ? path : relative(process.cwd(), path);
}

function demoConfig({ state, port, webPort }: DemoOptions, socket: string | undefined): string {
  return `
    ${socket === undefined ? "" : `module(load="imuxsock" sysSock.name=${quoted(socket)} sysSock.annotate="on" sysSock.parseTrusted="on")`}
    module(load="imudp")
    module(load="imtcp")
    module(load="omstdout")
    module(load="omweb")
    input(type="imudp" address="127.0.0.1" port=${quoted(port)})
    input(type="imtcp" address="127.0.0.1" port=${quoted(port)})
    action(type="omfile" file=${quoted(join(state, "messages.log"))})
    action(type="omweb" address="127.0.0.1" port=${quoted(webPort)})
    action(type="omstdout" color="auto" template="RSYSLOG_TraditionalFileFormat")
    global(errorMessagesToStderr="off")
  `;
}

function welcome({ state, port, webPort }: DemoOptions, socket: string | undefined): string {
  return [
    "logweir is running. In another terminal, try:",
    "",
    ...(socket === undefined ? [] : [`  logger -u ${shellWord(socket)} -p user.warning "hello, logweir"`]),
    `  logger -n 127.0.0.1 -P ${port} "hello over UDP"       # with -T, over TCP`,
    "",
    `Live view:  http://127.0.0.1:${webPort}/`,
    `Log file:   ${join(state, "messages.log")}`,
    "Ctrl-C stops it.",
    "",
  ].join("\n");
}

export default function (command: Command): void {
  command
    .option("--state <folder>", "where the socket and the log file go", ".state")
    .option("--port <number>", "the loopback port for syslog over UDP and TCP", "5514")
    .option("--web-port <number>", "the loopback port of the live view", "6688")
    .action(async (given: DemoOptions) => {
      const options = { ...given, state: resolve(given.state) };
      mkdirSync(options.state, { recursive: true, mode: 0o700 });
      const socket = optionalAddon() ? shortest(join(options.state, "log.sock")) : undefined;
      await runProcess({
        source: { text: demoConfig(options, socket), name: "demo" },
        pidFile: join(options.state, "logweir.pid"),
        controlPath: shortest(join(options.state, "logweir.pid.ctl")),
        keepDirectory: true,
        onReady: () => console.log(welcome(options, socket)),
      });
      await exitSoon(0);
    });
}
