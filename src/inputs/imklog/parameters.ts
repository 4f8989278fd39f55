import * as p from "../../module/parameters.js";

const SYMBOLS = "The kernel resolves its symbols itself.";

export const moduleParameters = {
  logPath: p.text({
    default: "/dev/kmsg",
    legacy: "KLogPath",
    help: "The kernel's log, or a file or pipe in the format of /dev/kmsg or /proc/kmsg.",
  }),
  ruleset: p.ruleset({ help: "The ruleset that gets the messages." }),
  permitNonKernelFacility: p.flag({
    default: false,
    legacy: "KLogPermitNonKernelFacility",
    help: "Also logs what programs wrote to the kernel's log.",
  }),
  consoleLogLevel: p.integer({
    default: -1,
    min: -1,
    max: 8,
    legacy: "KLogConsoleLogLevel",
    help: "Sets the level below which the kernel prints to the console; -1 leaves it alone.",
  }),
  parseKernelTimestamp: p.flag({
    default: false,
    legacy: "KLogParseKernelTimestamp",
    help: "Reports the kernel's time instead of the time of reading, and takes it out of the text.",
  }),
  keepKernelTimestamp: p.flag({
    default: false,
    legacy: "KLogKeepKernelTimestamp",
    help: "Leaves a parsed time in the text.",
  }),
  rateLimitInterval: p.integer({ default: 0, help: "Seconds over which the kernel is limited; 0 for no limit." }),
  rateLimitBurst: p.integer({ default: 10_000, help: "The messages allowed in that interval." }),
  "rateLimit.name": p.rateLimitName,
  internalMsgFacility: p.noEffect("The daemon's own messages all have the facility syslog.", "KLogInternalMsgFacility"),
  symbolLookup: p.noEffect(SYMBOLS, ["KLogSymbolLookup", "KLogSymbolsTwice", "DebugPrintKernelSymbols"]),
  useSyscallInterface: p.noEffect("The log is always read as a file.", "KLogUseSyscallInterface"),
} satisfies p.Parameters;

export type Settings = p.Values<typeof moduleParameters>;
