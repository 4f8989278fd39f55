/** The changes of rsyslog 8.2608 to what inputs give. They touch only a config that reads the property in question. */
import { changedInRsyslog, type Diagnostic } from "../support/diagnostic.js";
import type { Config, InputConfig } from "./model.js";
import { readsOf } from "./slips/variables.js";

const CHANGES: readonly { applies(input: InputConfig): unknown; readonly reads: RegExp; readonly message: string }[] = [
  {
    applies: ({ module, values }) => module.name === "imuxsock" && values.useSysTimeStamp,
    reads: /^(rawmsg|rawmsg-after-pri|jsonmesg)$/i,
    message: "the rawmsg of a local message keeps its sender's time, where 8.2608 writes the time of arrival",
  },
  {
    applies: ({ module, values }) => module.name === "imfile" && values.addMetadata,
    reads: /^(\$?!(metadata|all-json|all-json-plain)?|jsonmesg)$/i,
    message: "imfile's $!metadata has no line_number, which 8.2608 adds",
  },
];

export function inputChanges(config: Config): Diagnostic[] {
  const reads = readsOf(config);
  return CHANGES.filter(({ applies }) => config.inputs.some(applies)).flatMap((change) =>
    reads
      .filter(({ names }) => names.some((name) => change.reads.test(name)))
      .map(({ span }) => changedInRsyslog(change.message, span)),
  );
}
