import { checkLayoutValues } from "../../layouts/parameters.js";
import { defineInput, type Problem } from "../../module/declaration.js";
import { LINE_SETTINGS } from "../../serial/line-settings.js";
import { parameters, type Settings } from "./parameters.js";

function* check(settings: Settings): Iterable<Problem> {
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
  create: async (settings, _module, context) => new (await import("./input.js")).SerialInput(settings, context),
});
