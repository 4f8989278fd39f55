import { once } from "node:events";
import { type Command, Option } from "commander";
import type { TailReply, TailRequest } from "../daemon/tail.js";
import { type Bytes, decodeUtf8 } from "../message/bytes.js";
import { colorBySeverity, defuseControls, printableJson, wantsColor } from "../support/terminal.js";
import { request } from "./control-client.js";
import { addControlOptions, type ControlOptions, controlPath } from "./options.js";

interface Options extends ControlOptions, TailRequest {
  readonly color: "auto" | "on" | "off";
}

async function tail(options: Options): Promise<void> {
  const { stdout, stderr } = process;
  const { filter, grep, ignoreCase, json } = options;
  const colors = wantsColor(options.color, stdout.isTTY === true);
  const show = ([severity, text]: readonly [number, Bytes]): string => {
    if (json) return printableJson(decodeUtf8(text));
    const line = decodeUtf8(defuseControls(text));
    return colors ? colorBySeverity(line, severity) : line;
  };
  const question = { command: "tail", filter, grep, ignoreCase, json };
  try {
    for await (const { lines, skipped } of request<TailReply>(controlPath(options), question)) {
      if (skipped) stderr.write(`logweir: skipped ${skipped} messages that came faster than they were read\n`);
      if (lines && !stdout.write(`${lines.map(show).join("\n")}\n`)) await once(stdout, "drain");
    }
  } catch (error) {
    // The last reply was cut short.
    throw error instanceof SyntaxError ? new Error("the daemon stopped before all its messages were read") : error;
  }
  stderr.write("logweir: the daemon has stopped\n");
}

export default function (command: Command): void {
  addControlOptions(command)
    .option("-f, --follow", "follow the messages, which it always does")
    .option("--filter <expression>", "only messages for which this is true, as in '$syslogseverity <= 4'")
    .option("--grep <pattern>", "only lines that match this extended regular expression")
    .option("--ignore-case", "let --grep match in any letter case")
    .option("--json", "print each message as a line of JSON, with all its fields")
    .addOption(new Option("--color <when>", "colour by severity").choices(["auto", "on", "off"]).default("auto"))
    .action(tail);
}
