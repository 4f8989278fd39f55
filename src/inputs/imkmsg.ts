import { uptime } from "node:os";
import { JsonObject, type JsonValue } from "../message/json.js";
import { defineInput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { KernelInput } from "./shared/kernel-log/input.js";
import { decodeKernel } from "./shared/kernel-log/messages.js";
import type { KernelRecord } from "./shared/kernel-log/records.js";
import type { KernelSettings } from "./shared/kernel-log/settings.js";

const KERNEL_TIME = { startup: "backlog", on: "all", off: "none" } as const;

const ruleset = p.ruleset({ help: "The ruleset that gets the messages." });

const moduleParameters = {
  parseKernelTimestamp: p.choice(
    "startup",
    "on",
    "off",
  )({ default: "startup", help: "Which records have the kernel's time: those from before the start, all, or none." }),
  readMode: p.choice(
    "full-boot",
    "full-always",
    "new-only",
  )({
    default: "full-boot",
    help: "Which records from before the start are read: those that no earlier run has logged, all, or none.",
  }),
  expectedBootCompleteSeconds: p.integer({
    default: 90,
    help: "With full-boot, a first start that comes longer than this after the boot reads only new records.",
  }),
  logPath: p.text({ default: "/dev/kmsg", help: "The kernel's log, or a file or pipe in its format." }),
  ruleset,
} satisfies p.Parameters;

function variablesOf({ sequence, text, details }: KernelRecord): JsonObject {
  const members: [string, JsonValue][] = sequence === undefined ? [] : [["sequnum", sequence]];
  members.push(["msg", text]);
  for (const detail of details) {
    const equals = detail.indexOf("=");
    if (equals > 0) members.push([detail.slice(0, equals), detail.slice(equals + 1)]);
  }
  return JsonObject.of(members);
}

function kernelSettings(module: p.Values<typeof moduleParameters>): KernelSettings {
  const { logPath, readMode, expectedBootCompleteSeconds, parseKernelTimestamp } = module;
  const resumes = readMode === "full-boot";
  return {
    name: "imkmsg",
    logPath,
    consoleLogLevel: -1,
    rateLimit: undefined,
    permitNonKernelFacility: true,
    resumes,
    skipsBacklog: resumes ? uptime() > expectedBootCompleteSeconds : readMode === "new-only",
    kernelTime: KERNEL_TIME[parseKernelTimestamp],
    textsOf: ({ text }) => [text],
    variablesOf,
  };
}

export default defineInput({
  name: "imkmsg",
  help: "Reads the kernel's log, with each record's number and device in `$!`.",
  moduleParameters,
  parameters: { ruleset },
  needs: (_values, { logPath }) => ({ devices: [logPath], capabilities: ["CAP_SYSLOG"] }),
  implicitOnly: true,
  implicitInput: (module) => ({ ruleset: module.ruleset }),
  decode: (sample, _values, module, context) => decodeKernel(sample, kernelSettings(module), context),
  create: (_values, module, context) => new KernelInput(kernelSettings(module), context),
});
