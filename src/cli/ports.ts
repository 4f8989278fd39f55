import { accessSync, constants, existsSync } from "node:fs";
import type { Command } from "commander";
import { describeProcess, explainPermission, findFlockHolder, findUucpHolder, statusOf } from "../serial/access.js";
import { succeeds } from "../serial/line-settings.js";
import { listPorts, type PortInfo } from "../serial/listing.js";

/** Why this user could not open the port now. */
async function obstacle(path: string): Promise<string | null> {
  if (process.platform === "win32") return null;
  if (!existsSync(path)) return "its device file is missing";
  if (!succeeds(() => accessSync(path, constants.R_OK))) return explainPermission(path);
  const holder = findFlockHolder(await statusOf(path)) ?? (await findUucpHolder(path));
  return holder === undefined ? null : `locked by ${describeProcess(holder)}`;
}

function render({ path, alias, description, stableNames, problem }: PortInfo & { problem: string | null }): string {
  const details = [...stableNames, ...(problem === null ? [] : [problem])].map((line) => `\n    ${line}`);
  return `${path}${alias === null ? "" : ` (${alias})`}  ${description}${details.join("")}`;
}

export default function (command: Command): void {
  command.option("--json", "print JSON").action(async (options: { json?: boolean }) => {
    const ports = await Promise.all(
      (await listPorts()).map(async (port) => ({ ...port, problem: await obstacle(port.path) })),
    );
    if (options.json) console.log(JSON.stringify(ports, null, 2));
    else if (ports.length > 0) console.log(ports.map(render).join("\n"));
    else console.log("No serial ports found. After plugging in an adapter, dmesg shows whether a driver took it.");
  });
}
