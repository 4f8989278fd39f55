import { asBytes, type Bytes, encodeUtf8 } from "../../message/bytes.js";
import { Message } from "../../message/message.js";
import { now, type Timestamp } from "../../message/time.js";
import { localAddressOf } from "../../module/globals.js";
import type { Input, InputContext } from "../../module/input.js";
import { RULE_STATS, RuleStats } from "../../stats/rule-stats.js";
import { describeError } from "../../support/errors.js";
import { MAX_TIMER_MS, STALL_MS, settlesWithin } from "../../support/timing.js";
import { appendOnce } from "../../system/append.js";
import { Lane } from "../../system/lane.js";
import { replaceFile } from "../../system/replace-file.js";
import { Deltas } from "./deltas.js";
import { type Format, linesOf } from "./formats.js";
import { recordsOf } from "./records.js";

/** rsyslog's, because rules and collectors select by it. */
const TAG = asBytes("rsyslogd-pstats:");
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];

export interface ReportOptions {
  readonly intervalSeconds: number;
  readonly format: Format;
  readonly resets: boolean;
  readonly brackets: boolean;
  /** Undefined keeps the reports out of the rules. */
  readonly pri: number | undefined;
  readonly file: string | undefined;
  readonly overwrites?: boolean;
}

/** "Sun Mar  7 09:00:01 2021" */
function ctime({ wall }: Timestamp): string {
  return `${WEEKDAYS[new Date(Date.UTC(wall.year, wall.month - 1, wall.day)).getUTCDay()]} ${wall.bsd} ${wall.year}`;
}

export class Reporter implements Input {
  private readonly deltas = new Deltas();
  private timer: NodeJS.Timeout | undefined = undefined;
  private writing: Promise<void> | undefined = undefined;

  constructor(
    private readonly options: ReportOptions,
    private readonly context: InputContext,
  ) {}

  open(): void {}

  start(): void {
    this.timer = setInterval(() => this.report(), Math.min(this.options.intervalSeconds * 1000, MAX_TIMER_MS));
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    if (this.writing) await settlesWithin(this.writing, STALL_MS);
  }

  private lines(time: string): Bytes[] {
    const { options, context } = this;
    const ofRules = context.shared(RULE_STATS, () => new RuleStats()).report();
    const totals = [...ofRules.map((group) => ({ ...group, nested: true })), ...recordsOf(context.ledger())];
    const lines = linesOf(options.resets ? this.deltas.since(totals) : totals, options.format, time);
    // The names of dynamic counters come from messages.
    return (options.brackets ? ["BEGIN", ...lines, "END"] : lines).map((line) =>
      context.sanitizer.escape(asBytes(line)),
    );
  }

  private report(): void {
    const { pri, file, format } = this.options;
    const time = now();
    const lines = this.lines(ctime(time));
    // Prometheus refuses a file with anything before its lines.
    const prefix = format === "prometheus" ? "" : `${ctime(time)}: `;
    if (file !== undefined) this.write(file, lines.map((line) => `${prefix}${line}\n`).join(""));
    if (pri === undefined) return;
    const origin = {
      inputName: asBytes("impstats"),
      fromHost: this.context.hostname,
      fromIp: localAddressOf(this.context.globals),
    };
    this.context.submit(lines.map((line) => Object.assign(new Message(line, origin, time), { pri, tag: TAG })));
  }

  /** The file is opened for each report, so it can be rotated at any time. */
  private write(path: string, text: string): void {
    const { account } = this.context;
    if (this.writing) {
      account.notice("slow-file", `left a report out of ${path}, as the last one is still being written`);
      return;
    }
    const [lane, name, data] = [Lane.of("impstats"), encodeUtf8(path), Buffer.from(text, "latin1")];
    this.writing = (
      this.options.overwrites ? replaceFile(lane, name, data) : appendOnce(lane, name, data, { mode: 0o600 })
    )
      .then(
        () => account.up(),
        (error) => account.down(`cannot write log.file: ${describeError(error)}`),
      )
      .finally(() => {
        this.writing = undefined;
      });
  }
}
