import { mkdirSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import type { Command } from "commander";
import { runProcess } from "../daemon/process.js";
import type { LedgerSnapshot } from "../stats/ledger.js";
import { optionalAddon } from "../system/addon.js";
import { exitSoon } from "./exit.js";
import { askDaemon } from "./options.js";

interface DemoOptions {
  readonly state: string;
  readonly port: string;
  readonly webPort: string;
}

const PORT_OPTIONS: Readonly<Record<string, string>> = { imudp: "--port", imtcp: "--port", omweb: "--web-port" };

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

/** A port that another program holds must not be offered: what is sent there would go to that program. */
function welcome({ state, port, webPort }: DemoOptions, socket: string | undefined, ledger?: LedgerSnapshot): string {
  const failed = [...(ledger?.inputs ?? []), ...(ledger?.actions ?? [])].filter((part) => part.state === "down");
  const works = (name: string): boolean => !failed.some(({ module }) => module === name);
  const lines = [
    "logweir is running. In another terminal, try:",
    "",
    socket !== undefined && `  logger -u ${shellWord(socket)} -p user.warning "hello, logweir"`,
    works("imudp") && `  logger -n 127.0.0.1 -P ${port} -d "hello over UDP"`,
    works("imtcp") && `  logger -n 127.0.0.1 -P ${port} -T "hello over TCP"`,
    "",
    works("omweb") && `Live view:  http://127.0.0.1:${webPort}/`,
    `Log file:   ${join(state, "messages.log")}`,
    ...failed.map(({ module, lastError }) => {
      const option = PORT_OPTIONS[module];
      const advice = option ? ` For another port: npm start -- ${option} NUMBER` : "";
      return `Not running yet: ${module} (${lastError}).${advice}`;
    }),
    "Ctrl-C stops it.",
    "",
  ];
  return lines.filter((line) => line !== false).join("\n");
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
      const control = shortest(join(options.state, "logweir.pid.ctl"));
      const greet = async (): Promise<void> => {
        const ledger = await askDaemon<LedgerSnapshot>({ control }, { command: "status" }).catch(() => undefined);
        console.log(welcome(options, socket, ledger));
      };
      await runProcess({
        source: async () => ({ text: demoConfig(options, socket), name: "demo" }),
        pidFile: join(options.state, "logweir.pid"),
        controlPath: control,
        keepDirectory: true,
        onReady: () => void greet(),
      });
      await exitSoon(0);
    });
}
