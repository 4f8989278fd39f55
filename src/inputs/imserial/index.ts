import { checkLayoutValues } from "../../layouts/parameters.js";
import { CALL_MEMBERS } from "../../message/call.js";
import { defineInput, type Problem } from "../../module/declaration.js";
import { LINE_SETTINGS } from "../../serial/line-settings.js";
import { hasWildcard } from "../../support/glob.js";
import { checkDialogue } from "./dialogue-parameters.js";
import { parameters, type Settings } from "./parameters.js";

/** What is taken for a device's path, and was most likely meant otherwise. */
function slipIn(path: string): string | undefined {
  if (/^([\w.-]+|\[[\da-f:]+\]):\d+$/i.test(path)) return `for a terminal server, write tcp://${path}`;
  if (/^:?\d+$/.test(path)) return `to listen on that TCP port, write listen://:${path.replace(":", "")}`;
  if (/^(tty[A-Z]+\d+|lp\d+|dev\/.*)$/.test(path)) return `did you mean /dev/${path.replace("dev/", "")}?`;
  return hasWildcard(path) ? "wildcards are not expanded, so give each port an input" : undefined;
}

function* check(settings: Settings): Iterable<Problem> {
  const slip = settings.port.kind === "device" ? slipIn(settings.port.path) : undefined;
  if (slip) yield { message: `port is taken for the name of a file; ${slip}`, parameter: "port", severity: "warning" };
  yield* checkLayoutValues(settings);
  const setsLine = settings.port.kind === "device" || settings.port.protocol === "rfc2217";
  for (const parameter of setsLine ? [] : LINE_SETTINGS) {
    if (settings[parameter] === parameters[parameter].default) continue;
    const message = `${parameter} has no effect over TCP; set it on the terminal server, or use rfc2217://`;
    yield { message, parameter, severity: "warning" };
  }
  for (const parameter of ["messageStart", "messageEnd"] as const) {
    if (settings.stripHighBit && settings[parameter]?.some((sequence) => /[\x80-\xff]/.test(sequence))) {
      yield { message: `${parameter} has a byte above 127, which stripHighBit never lets through`, parameter };
    }
  }
  if (settings.port.kind === "device" && settings.capture === settings.port.path) {
    yield { message: "capture must not be the port itself", parameter: "capture" };
  }
  if (settings.telnet !== "auto" && (settings.port.kind === "device" || settings.port.protocol)) {
    yield { message: "telnet has an effect only on tcp:// and listen://", parameter: "telnet", severity: "warning" };
  }
  if (settings.ack === "stx-etx-xor" && settings.xonxoff !== "disable") {
    yield { message: "xonxoff would swallow the check bytes that equal XON or XOFF", parameter: "xonxoff" };
  }
  const { continues, lastLine } = settings.layout ?? {};
  if (settings.ack === "line" && (settings["startmsg.regex"] !== undefined || (continues && !lastLine))) {
    const result = settings.timeout === 0 ? 'gets none while timeout is "0"' : "has its lines logged one by one";
    const message = `a line is confirmed only with its whole record, so a device that waits for each answer ${result}`;
    yield { message, parameter: "ack", severity: "warning" };
  }
  yield* checkDialogue(settings);
}

export default defineInput({
  name: "imserial",
  help: "Reads records from a serial or parallel port, a FIFO, or a terminal server.",
  parameters,
  check,
  needs: ({ port, capture }) => ({
    network: port.kind === "tcp",
    ports: [port.kind === "listen" && port.port],
    devices: [port.kind === "device" && port.path],
    files: [capture],
    // It looks in /proc for another process that has the port open.
    capabilities: [port.kind === "device" && "CAP_SYS_PTRACE"],
  }),
  describe: ({ port }) => port.text,
  decode: async (sample, settings, _module, context) =>
    (await import("./decode.js")).decodeSerial(sample, settings, context),
  sets: ({ layout }) => ["$!metadata", ...(layout ? CALL_MEMBERS.map((name) => `$!call!${name}`) : [])],
  create: async (settings, _module, context) => (await import("./input.js")).createInput(settings, context),
});
