import { asBytes } from "../../message/bytes.js";
import { defineInput } from "../../module/declaration.js";
import { KernelInput } from "../shared/kernel-log/input.js";
import { decodeKernel } from "../shared/kernel-log/messages.js";
import type { KernelSettings } from "../shared/kernel-log/settings.js";
import { moduleParameters, type Settings } from "./parameters.js";

function kernelSettings(settings: Settings): KernelSettings {
  const { parseKernelTimestamp, keepKernelTimestamp, rateLimitInterval, rateLimitBurst } = settings;
  const keepsStamp = keepKernelTimestamp || !parseKernelTimestamp;
  return {
    ...settings,
    name: "imklog",
    rateLimit: rateLimitInterval > 0 ? { intervalSeconds: rateLimitInterval, burst: rateLimitBurst } : undefined,
    resumes: true,
    skipsBacklog: false,
    kernelTime: parseKernelTimestamp ? "all" : "none",
    textsOf: ({ stamp, lines }) => (keepsStamp ? lines.map((line) => asBytes(stamp + line)) : lines),
  };
}

export default defineInput({
  name: "imklog",
  help: "Reads the kernel's log.",
  moduleParameters,
  parameters: { ruleset: moduleParameters.ruleset },
  needs: (_values, { logPath }) => ({ devices: [logPath], capabilities: ["CAP_SYSLOG"] }),
  implicitOnly: true,
  implicitInput: ({ ruleset }) => ({ ruleset }),
  decode: (sample, _values, settings, context) => decodeKernel(sample, kernelSettings(settings), context),
  sets: () => [],
  create: (_values, settings, context) => new KernelInput(kernelSettings(settings), context),
});
