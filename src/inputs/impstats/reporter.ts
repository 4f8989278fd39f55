import { asBytes, type Bytes, encodeUtf8 } from "../../message/bytes.js";
import { Message } from "../../message/message.js";
import { now, type Timestamp } from "../../message/time.js";
import type { Input, InputContext } from "../../module/input.js";
import { RULE_STATS, RuleStats } from "../../stats/rule-stats.js";
import { describeError } from "../../support/errors.js";
import { MAX_TIMER_MS } from "../../support/timing.js";
import { appendOnce } from "../../system/append.js";
import { Lane } from "../../system/lane.js";
import { Deltas } from "./deltas.js";
import { FORMATS } from "./formats.js";
import { recordsOf } from "./records.js";

/** rsyslog's, because rules and collectors select by it. */
const TAG = asBytes("rsyslogd-pstats:");
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];

export interface ReportOptions {
  readonly intervalSeconds: number;
  readonly format: keyof typeof FORMATS;
  readonly resets: boolean;
  readonly brackets: boolean;
  /** Undefined keeps the reports out of the rules. */
  readonly pri: number | undefined;
  readonly file: string | undefined;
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
    await this.writing;
  }

  private lines(): Bytes[] {
    const { options, context } = this;
    const ofRules = context.shared(RULE_STATS, () => new RuleStats()).report();
    const totals = [...ofRules.map((group) => ({ ...group, nested: true })), ...recordsOf(context.ledger())];
    const lines = (options.resets ? this.deltas.since(totals) : totals).map(FORMATS[options.format]);
    // The names of dynamic counters come from messages.
    return (options.brackets ? ["BEGIN", ...lines, "END"] : lines).map((line) =>
      context.sanitizer.escape(asBytes(line)),
    );
  }

  private report(): void {
    const { pri, file } = this.options;
    const [lines, time] = [this.lines(), now()];
    if (file !== undefined) this.append(file, lines.map((line) => `${ctime(time)}: ${line}\n`).join(""));
    if (pri === undefined) return;
    const origin = { inputName: asBytes("impstats"), fromHost: this.context.hostname, fromIp: asBytes("127.0.0.1") };
    this.context.submit(lines.map((line) => Object.assign(new Message(line, origin, time), { pri, tag: TAG })));
  }

  /** The file is opened for each report, so it can be rotated at any time. */
  private append(path: string, text: string): void {
    const { account } = this.context;
    if (this.writing) {
      account.notice("slow-file", `left a report out of ${path}, as the last one is still being written`);
      return;
    }
    this.writing = appendOnce(Lane.of("impstats"), encodeUtf8(path), Buffer.from(text, "latin1"), { mode: 0o600 })
      .then(
        () => account.up(),
        (error) => account.down(`cannot write log.file: ${describeError(error)}`),
      )
      .finally(() => {
        this.writing = undefined;
      });
  }
}
