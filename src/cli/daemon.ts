import { resolve } from "node:path";
import { startInBackground, takeParent } from "../daemon/background.js";
import { controlPathFor, DEFAULT_PID_FILE, defaultConfigPath, NO_PID_FILE } from "../daemon/paths.js";
import { handleEarlySignals, IS_PROCESS_1 } from "../daemon/signals.js";
import type { Globals } from "../module/globals.js";
import { describeError } from "../support/errors.js";
import { VERSION } from "../support/version.js";
import { shareOneHeap } from "../system/limits.js";
import { type DaemonFlags, parseDaemonFlags, usage } from "./daemon-flags.js";
import { exitSoon } from "./exit.js";

function overridesOf({ ipv4, ipv6, "no-dns": noDns }: DaemonFlags): Partial<Globals> {
  return {
    ...(ipv4 !== ipv6 && { "net.ipProtocol": ipv4 ? "ipv4-only" : "ipv6-only" }),
    ...(noDns && { "net.enableDNS": false }),
  };
}

async function printVersion(): Promise<void> {
  const { requireAddon } = await import("../system/addon.js");
  console.log(`logweir ${VERSION} on Node.js ${process.versions.node}, ${process.platform} ${process.arch}`);
  try {
    requireAddon("imuxsock");
    console.log("native addon: loaded");
  } catch (error) {
    console.log(`native addon: missing (${describeError(error)})`);
  }
}

export async function runDaemon(args: readonly string[]): Promise<void> {
  const flags = parseDaemonFlags(args);
  if (flags.help) return console.log(usage());
  if (flags.version) return printVersion();
  if (Number(flags.check) > 0) {
    const { runCheck } = await import("./check.js");
    return exitSoon(await runCheck({ config: flags.config ?? (await defaultConfigPath()) }));
  }
  const onReady = takeParent();
  if (!flags.foreground && !onReady && !IS_PROCESS_1) return exitSoon(await startInBackground());

  const endEarlyHandling = handleEarlySignals();
  const pidFile = flags["pid-file"] ?? (IS_PROCESS_1 ? NO_PID_FILE : DEFAULT_PID_FILE);
  shareOneHeap();
  const { runProcess } = await import("../daemon/process.js");
  const baseDirectory = process.cwd();
  const running = runProcess({
    source: async () => ({ path: resolve(baseDirectory, flags.config ?? (await defaultConfigPath())), baseDirectory }),
    pidFile: pidFile === NO_PID_FILE ? undefined : resolve(pidFile),
    controlPath: resolve(flags.control ?? controlPathFor(pidFile)),
    controlIsOptional: IS_PROCESS_1 && flags.control === undefined && pidFile === NO_PID_FILE,
    debug: flags.debug,
    keepDirectory: flags["no-chdir"],
    expandedConfigPath: flags["write-config"],
    overrides: overridesOf(flags),
    onReady,
  });
  endEarlyHandling();
  await running.catch((error: unknown) => {
    process.stderr.write(`logweir: ${describeError(error)}\n`);
    return exitSoon(1);
  });
  await exitSoon(0);
}
