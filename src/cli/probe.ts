import { constants, existsSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { createInterface } from "node:readline/promises";
import { type Command, InvalidArgumentError, Option } from "commander";
import { loadLayout, shippedLayoutNames } from "../layouts/catalog.js";
import { DATE_ORDERS, type DateOrder, type Layout } from "../layouts/model.js";
import type { Bytes } from "../message/bytes.js";
import { setLocalZone } from "../message/time.js";
import { ValueError } from "../module/parameters.js";
import { layoutConfig, proposalConfig, type Source } from "../probe/config.js";
import { loginOf } from "../probe/login.js";
import { looksLikeCall, propose } from "../probe/proposal.js";
import { fittingLayouts, recordsOf, type Sample, type Trial, tryLayout } from "../probe/recognition.js";
import { sampleFile, samplePort } from "../probe/sources.js";
import { framingOf } from "../probe/suggestion.js";
import { type PortAddress, parsePortAddress } from "../serial/address.js";
import { describeError } from "../support/errors.js";
import { didYouMean } from "../support/suggest.js";
import { typeOf } from "../system/file-calls.js";
import { withPrefetch } from "../system/prefetch.js";
import { statusIfAny } from "../system/user-files.js";
import { findZone, UTC } from "../system/zone.js";
import { describeProposal, describeTrial } from "./probe-report.js";

/** The likeliest first, as each wrong guess costs the user one more call. */
const COMMON_RATES = [9600, 19_200, 115_200, 1200, 2400, 4800, 38_400, 57_600, 300, 600, 230_400, 256_000, 110];
const DEFAULT_WAIT_SECONDS = 20;

interface Options {
  readonly baud: readonly number[];
  readonly wait: number;
  readonly folder: string;
  readonly layout?: string;
  readonly dateOrder?: DateOrder;
  readonly login?: true;
  readonly secretFile?: string;
  readonly output?: string;
}

function positive(text: string): number {
  if (!(Number(text) > 0 && Number(text) < 2 ** 31)) throw new InvalidArgumentError("It must be a positive number.");
  return Number(text);
}

function addressOf(text: string): PortAddress {
  try {
    return parsePortAddress(text);
  } catch (error) {
    throw new InvalidArgumentError(`It ${describeError(error)}.`);
  }
}

async function layoutsFor({ layout }: Options): Promise<Layout[]> {
  try {
    return await withPrefetch(() => (layout === undefined ? shippedLayoutNames() : [layout]).map(loadLayout));
  } catch (error) {
    if (!(error instanceof ValueError)) throw error;
    const hint = didYouMean(layout ?? "", error.candidates);
    throw new Error(`--layout ${error.message}${hint ? `; ${hint}` : ""}`);
  }
}

async function sampleOf(address: PortAddress, layouts: readonly Layout[], options: Options): Promise<Sample & Source> {
  const status = address.kind === "device" ? await statusIfAny(address.path) : undefined;
  if (status && typeOf(status) === constants.S_IFREG) return sampleFile(address.text);
  const login = options.login || options.secretFile ? await loginOf(layouts, options.secretFile) : undefined;
  const asking = (text: Bytes): Layout | undefined =>
    login ? undefined : layouts.find((layout) => layout.login?.[0] === text.trim());
  // A PBX may print a page header long before its first call.
  const isEnough = (text: Bytes): boolean =>
    looksLikeCall(text) ||
    asking(text) !== undefined ||
    framingOf(text).console !== undefined ||
    fittingLayouts(layouts, { text, isCut: false, isLive: true }, options.dateOrder).length > 0;
  const listening = { rates: options.baud, waitSeconds: options.wait, login: login?.steps, isEnough, say: console.log };
  const sample = await samplePort(address, listening, login?.settings ?? {});
  const asker = asking(sample.text);
  if (asker) {
    const advice = `add --login to send the usual password, or --secret-file FILE to send the one in a file`;
    throw new Error(`the device prompts for a login, as one with the layout ${asker.name} does; ${advice}`);
  }
  console.log();
  return sample;
}

function printComments(lines: readonly string[]): void {
  for (const line of lines) console.log(`# ${line}`);
}

async function chooseAmong(trials: readonly Trial[]): Promise<Trial> {
  const names = trials.map(({ layout }) => layout.name);
  printComments(trials.flatMap(describeTrial));
  const question = `${names.join(" and ")} fit these records alike. Which is yours?`;
  const unanswered = new Error(`${question} Name it with --layout, or probe more calls, outside ones too`);
  if (!process.stdin.isTTY) throw unanswered;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  terminal.setPrompt(`${question} ${names.map((name, index) => `[${index + 1}] ${name}`).join(" ")}: `);
  terminal.prompt();
  for await (const answer of terminal) {
    const chosen = trials[Number(answer) - 1] ?? trials[names.indexOf(answer.trim())];
    if (chosen) {
      terminal.close();
      return chosen;
    }
    terminal.prompt();
  }
  throw unanswered;
}

async function configFor(sample: Sample & Source, layouts: readonly Layout[], options: Options): Promise<string[]> {
  const { dateOrder } = options;
  const folder = resolve(options.folder);
  const trials = options.layout
    ? layouts.map((layout) => tryLayout(layout, sample, dateOrder))
    : fittingLayouts(layouts, sample, dateOrder);
  const trial = trials.length > 1 ? await chooseAmong(trials) : trials[0];
  if (trial) {
    if (trials.length === 1) printComments(describeTrial(trial));
    if (trial.calls.length === 0) throw new Error(`the layout ${trial.layout.name} finds no call in these records`);
    return layoutConfig(sample, folder, trial);
  }
  const { messageStart, messageEnd, console: isConsole } = framingOf(sample.text);
  const frames = messageStart && messageEnd ? { messageStart: [messageStart], messageEnd: [messageEnd] } : {};
  const proposal = isConsole ? undefined : propose(recordsOf(sample, frames));
  printComments(describeProposal(proposal));
  return proposalConfig(sample, folder, proposal);
}

async function probe(address: PortAddress, options: Options): Promise<void> {
  const { output } = options;
  // This is found out first, as a sample may cost the user a call.
  if (output !== undefined && existsSync(output)) throw new Error(`${output} exists; remove it, or name another file`);
  setLocalZone((await findZone(process.env).catch(() => undefined)) ?? UTC);
  const layouts = await layoutsFor(options);
  const config = (await configFor(await sampleOf(address, layouts, options), layouts, options)).join("\n");
  console.log(config);
  if (output === undefined) return;
  writeFileSync(output, `${config}\n`, { flag: "wx" });
  console.error(`Saved as ${output}.`);
}

export default function (command: Command): void {
  const rateList = (text: string): number[] => text.split(",").map((rate) => Math.ceil(positive(rate)));
  command
    .argument("<source>", "a device, COM1, a FIFO, tcp://HOST:PORT, listen://:PORT or a file of records", addressOf)
    .option("-b, --baud <rates>", "the rates to try, with commas between them", rateList, COMMON_RATES)
    .option("-w, --wait <seconds>", "how long to wait for the device to send", positive, DEFAULT_WAIT_SECONDS)
    .option("-l, --layout <layout>", "try only this layout, given by its name or path")
    .addOption(new Option("--date-order <order>", "the order of month, day and year").choices(DATE_ORDERS))
    .option("--login", "answer a PBX's login prompts, with its usual password")
    .option("--secret-file <file>", "log in with the password on this file's first line")
    .option("-o, --output <file>", "also save the config in a new file")
    .option("--folder <folder>", "where the config puts its files", "/var/log/pbx")
    .action(probe);
}
