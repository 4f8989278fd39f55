import type { Command } from "commander";
import type { ReloadReply } from "../daemon/process.js";
import { addControlOptions, askDaemon, type ControlOptions } from "./options.js";

export default function (command: Command): void {
  addControlOptions(command).action(async (options: ControlOptions) => {
    const { ok, report } = await askDaemon<ReloadReply>(options, { command: "reload" });
    if (report !== "") console.error(report);
    if (!ok) throw new Error("not reloaded: the old config stays in force");
    console.log("reloaded");
  });
}
