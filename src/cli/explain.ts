import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import { loadConfig } from "../config/load.js";
import { renderDiagnostic } from "../config/render.js";
import { chooseSource } from "../explain/arrival.js";
import { renderJson, renderText } from "../explain/render.js";
import { explain } from "../explain/trace.js";
import { bytesOf, encodeUtf8 } from "../message/bytes.js";
import { exitSoon } from "./exit.js";
import { configOption } from "./options.js";

interface Options {
  readonly config: string;
  readonly input?: string;
  readonly from?: string;
  readonly json?: boolean;
}

async function run(message: string, { config: path, input: name, from, json }: Options): Promise<void> {
  const { config, diagnostics } = await loadConfig({ path });
  for (const diagnostic of diagnostics.filter(({ severity }) => severity === "error")) {
    process.stderr.write(`${renderDiagnostic(diagnostic, { color: process.stderr.isTTY })}\n`);
  }
  const source = chooseSource(config, name, from);
  const text = message === "-" ? bytesOf(await buffer(process.stdin)) : encodeUtf8(message);
  const explanation = await explain(config, text, source);
  const report = json ? renderJson(explanation) : renderText(explanation);
  await new Promise((resolve) => process.stdout.write(`${report}\n`, resolve));
  await exitSoon(0);
}

export default function (command: Command): void {
  command
    .argument("<message>", 'the message as it would arrive, such as "<38>sshd[7]: hello"; - reads standard input')
    .addOption(configOption())
    .option("--input <input>", "the input that gets it: a module, a name, a socket (a jail's too), a file or a port")
    .option("--from <sender>", "its sender: an address, a host name, or both with a comma between")
    .option("--json", "print JSON")
    .action(run);
}
