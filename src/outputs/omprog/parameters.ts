import { asBytes } from "../../message/bytes.js";
import * as p from "../../module/parameters.js";
import { MAX_TIMER_MS } from "../../support/timing.js";
import { COMMAND_HELP, commandLine } from "../programs/command-line.js";

export const parameters = {
  binary: commandLine({
    required: true,
    legacy: "ActionOMProgBinary",
    help: COMMAND_HELP,
  }),
  template: p.template({
    default: "RSYSLOG_FileFormat",
    help: "The format of a record. It is ended with a line feed.",
  }),
  confirmMessages: p.flag({ default: false, help: "The program answers OK when it is ready, and to each record." }),
  confirmTimeout: p.integer({
    default: 10_000,
    min: 1,
    max: MAX_TIMER_MS,
    help: "The milliseconds for which the program may neither answer nor read before it counts as failed.",
  }),
  reportFailures: p.flag({ default: false, help: "Logs each answer that refuses a record, not only the first." }),
  useTransactions: p.flag({ default: false, help: "Puts each batch between a begin mark and a commit mark." }),
  beginTransactionMark: p.bytes({ default: asBytes("BEGIN TRANSACTION"), help: "The line that begins a batch." }),
  commitTransactionMark: p.bytes({ default: asBytes("COMMIT TRANSACTION"), help: "The line that ends a batch." }),
  output: p.text({ help: "A file for the program's standard error, and for its output unless it confirms." }),
  fileCreateMode: p.mode({ default: 0o600, help: "The mode of a new output file, less the umask." }),
  "hup.signal": p.choice("HUP", "USR1", "USR2", "INT", "TERM")({ help: "What the program is sent on SIGHUP." }),
  signalOnClose: p.flag({ default: false, help: "Sends the program SIGTERM before its input is closed." }),
  closeTimeout: p.integer({
    default: 5000,
    max: MAX_TIMER_MS,
    help: "The milliseconds that the program has to exit after its input is closed.",
  }),
  killUnresponsive: p.flag({ help: "Kills a program that outlasts closeTimeout. Unless set, as signalOnClose." }),
  forceSingleInstance: p.flag({ default: false, help: "Runs one copy, whatever queue.workerThreads says." }),
};

export type Settings = p.Values<typeof parameters>;
