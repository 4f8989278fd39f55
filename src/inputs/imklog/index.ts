import { defineInput } from "../../module/declaration.js";
import { KernelInput } from "./input.js";
import { decodeKernel } from "./messages.js";
import { moduleParameters } from "./parameters.js";

export default defineInput({
  name: "imklog",
  help: "Reads the kernel's log.",
  moduleParameters,
  parameters: { ruleset: moduleParameters.ruleset },
  needs: (_values, { logPath }) => ({ devices: [logPath], capabilities: ["CAP_SYSLOG"] }),
  implicitOnly: true,
  implicitInput: ({ ruleset }) => ({ ruleset }),
  decode: (sample, _values, settings, context) => decodeKernel(sample, settings, context),
  sets: () => [],
  create: (_values, settings, context) => new KernelInput(settings, context),
});
