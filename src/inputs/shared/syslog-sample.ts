/** How the inputs of syslog read a text that `logweir explain` gives them. */
import type { Bytes } from "../../message/bytes.js";
import { now } from "../../message/time.js";
import type { InputContext, Sample } from "../../module/input.js";
import * as p from "../../module/parameters.js";
import { originOfSample } from "../../transport/listen/senders.js";
import { intakeParameters, SyslogIntake } from "./syslog-intake.js";

interface Values {
  readonly name: Bytes;
  readonly defaultTZ?: number | undefined;
  readonly preserveCase?: boolean | undefined;
  readonly parseHostname?: boolean;
}

export function decodeSyslog(sample: Sample, values: Values, context: InputContext): void {
  const { name: inputName, defaultTZ, preserveCase: preservesCase = true, parseHostname } = values;
  const intake = new SyslogIntake({ ...p.defaultsOf(intakeParameters), defaultTZ }, context, parseHostname);
  intake.begin(originOfSample(sample, { inputName, preservesCase }, context), now(), false);
  intake.frame(sample.text, false);
  context.submit(intake.take());
}
