/** Trusted properties: what the kernel and /proc say about a sender, in the forms that rsyslog gives them. */
import { asBytes, type Bytes, EMPTY } from "../../message/bytes.js";
import { JsonObject, type JsonValue } from "../../message/json.js";
import type { Sanitizer } from "../../module/input.js";
import type { LocalSender } from "../../system/datagrams.js";
import { readCgroup } from "./cgroup.js";
import type { Settings } from "./parameters.js";

/** As in rsyslog, so that a long command line does not swell every message. */
const MAX_COMMAND_BYTES = 1023;

/** What to add to each message of one sender. */
export interface Annotation {
  /** For the end of the text. */
  readonly text: Bytes;
  /** Shared among the messages. */
  readonly variables: JsonObject | undefined;
  /** The facts that the two fields above hold, for `Message.attested`. */
  readonly attested: JsonObject | undefined;
}

/** A process chooses these texts itself. Undefined for one that /proc did not give. */
function printable(text: Bytes | undefined): Bytes | undefined {
  return text ? asBytes(text.replace(/[\0-\x1f\x7f]/g, " ")) : undefined;
}

export function annotationOf(sender: LocalSender, settings: Settings, sanitizer: Sanitizer): Annotation {
  const { pid, uid, gid, process } = sender;
  const members: [string, JsonValue | undefined][] = [];
  const inText: typeof members = [];
  let text = EMPTY;
  if (settings.annotate) {
    const appname = printable(process?.name);
    const exe = printable(process?.executable);
    const cmd = printable(process?.commandLine.slice(0, MAX_COMMAND_BYTES));
    const list = settings.parseTrusted ? members : inText;
    list.push(["pid", pid], ["uid", uid], ["gid", gid], ["appname", appname], ["exe", exe], ["cmd", cmd]);
    if (!settings.parseTrusted) {
      const fields = [
        `_PID=${pid} _UID=${uid} _GID=${gid}`,
        appname && `_COMM=${appname}`,
        exe && `_EXE=${exe}`,
        cmd && `_CMDLINE="${cmd.replace(/["\\]/g, "\\$&")}"`,
      ];
      text = sanitizer.escape(asBytes(` @[${fields.filter(Boolean).join(" ")}]`));
    }
  }
  if (settings["annotate.extended"] && process) {
    const { unit, cgroup, container } = readCgroup(process.cgroups);
    members.push(["unit", printable(unit)], ["cgroup", printable(cgroup)], ["container", printable(container)]);
  }
  const variables = treeOf(members);
  return { text, variables, attested: inText.length > 0 ? treeOf([...inText, ...members]) : variables };
}

function treeOf(members: readonly [string, JsonValue | undefined][]): JsonObject | undefined {
  const known = members.filter((member): member is [string, JsonValue] => member[1] !== undefined);
  return known.length > 0 ? JsonObject.of(known).share() : undefined;
}
