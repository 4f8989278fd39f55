import { finished } from "node:stream/promises";
import type { Output, OutputContext } from "../../module/output.js";
import { settlesWithin } from "../../support/timing.js";
import { killProgram, startProgram } from "../programs/run.js";
import { excerpt } from "../shared/excerpt.js";
import { oneByOne } from "../shared/one-by-one.js";
import { mailMaker } from "./mail.js";
import type { Values } from "./parameters.js";

/** The one status of sysexits.h that blames the mail itself. */
const EX_DATAERR = 65;
const MAX_COMPLAINT_LENGTH = 500;
/** A process that the program leaves behind may keep its stderr open. */
const COMPLAINT_WAIT_MS = 200;

/** Resolves with the reason if the mail is refused for good. */
async function submit(values: Values, mail: string, signal: AbortSignal): Promise<string | undefined> {
  const { "sendmail.binary": binary, mailFrom, mailTo, timeout } = values;
  const command = [binary, "-i", "-f", mailFrom, "--", ...mailTo];
  const { child, ended } = await startProgram(command, ["pipe", "ignore", "pipe"]);
  const { stdin, stderr } = child;
  let complaint = "";
  stderr?.setEncoding("utf8").on("data", (text: string) => {
    complaint = (complaint + text).slice(0, MAX_COMPLAINT_LENGTH);
  });
  // If the program ends before it has read the mail, its exit status says why.
  stdin?.on("error", () => undefined).end(mail.replaceAll("\r\n", "\n"));
  try {
    if (!(await settlesWithin(ended, timeout * 1000, signal))) {
      killProgram(child);
      signal.throwIfAborted();
      throw new Error(`${binary} was killed after ${timeout} s`);
    }
    const trouble = await ended;
    if (trouble === undefined) return undefined;
    if (stderr) await settlesWithin(finished(stderr), COMPLAINT_WAIT_MS);
    const reason = [trouble, excerpt(complaint)].filter(Boolean).join(": ");
    if (child.exitCode === EX_DATAERR) return reason;
    throw new Error(reason);
  } finally {
    stdin?.destroy();
    stderr?.destroy();
  }
}

export function createOutput(values: Values, context: OutputContext): Output {
  const mailOf = mailMaker(values, context);
  return oneByOne((message, signal) => submit(values, mailOf(message), signal));
}
