/** Turns a legacy action into the module and parameters that an action() would name. */
import { asBytes, type Bytes, decodeUtf8, encodeUtf8 } from "../message/bytes.js";
import type { Module } from "../module/declaration.js";
import { type RawValue, ValueError } from "../module/parameters.js";
import type { Report, Span } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import { didYouMean } from "../support/suggest.js";
import { phraseOf } from "./syntax/legacy-lines.js";
import type { Assignment, DirectiveNode, LegacyActionNode } from "./syntax/tree.js";

type RawValues = Readonly<Record<string, RawValue>>;

const BY_MARKER: readonly (readonly [RegExp, string])[] = [
  [/^[-/?.]/, "omfile"],
  [/^\|/, "ompipe"],
  [/^@/, "omfwd"],
  [/^\^/, "omshell"],
  [/^>/, "ommysql"],
];
const PREFIX = /^:([\w-]+):/;

export function moduleNameOf({ target }: LegacyActionNode): string {
  return (
    PREFIX.exec(target)?.[1]?.toLowerCase() ?? BY_MARKER.find(([marker]) => marker.test(target))?.[1] ?? "omusrmsg"
  );
}

/** Where a value is written in the action, or else all of it. The search is from the end, where a password stands. */
function placeOf(value: RawValue, { span, target }: LegacyActionNode): Span {
  const written = span.source.text.slice(span.start, span.start + target.length);
  const offset = typeof value === "string" ? written.lastIndexOf(value) : -1;
  return offset < 0 ? span : { ...span, start: span.start + offset, end: span.start + offset + value.length };
}

export class LegacyActions {
  /** omfile's parameters, by the name of the output channel. */
  private readonly channels = new Map<string, RawValues>();

  constructor(private readonly report: Report) {}

  /** `$outchannel name,file,size,command` */
  defineChannel(node: DirectiveNode): void {
    const phrase = phraseOf(node, this.report);
    if (phrase === undefined) return;
    const [name, file, size, ...command] = phrase
      .replace(/^([^ \t,]+)[ \t]+(?![ \t,])/, "$1,")
      .split(",")
      .map((field) => asBytes(field.replace(/^[ \t]+|[ \t]+$/g, "")));
    if (!name || !file) {
      const message = "$outchannel takes name,file and then perhaps a size limit and a command";
      this.report({ severity: "error", code: "bad-value", message, span: node.argumentSpan });
      return;
    }
    this.channels.set(name, {
      file,
      ...(size && { "rotation.sizeLimit": size }),
      ...(command.length > 0 && { "rotation.sizeLimitCommand": asBytes(command.join(",")) }),
    });
  }

  private channel(name: Bytes): RawValues {
    const values = this.channels.get(name);
    if (values) return values;
    const hint = didYouMean(name, this.channels.keys());
    throw new ValueError(`there is no $outchannel "${decodeUtf8(name)}" above this line${hint ? `; ${hint}` : ""}`);
  }

  private valuesOf(module: Module, target: Bytes): RawValues {
    const channel = module.name === "omfile" ? /^-?\$(.*)/.exec(target)?.[1] : undefined;
    if (channel !== undefined) return this.channel(asBytes(channel));
    if (module.kind === "output" && module.legacyAction) return module.legacyAction(target);
    if (target === "") return {};
    throw new ValueError(`it has no legacy form; write action(type="${module.name}" ...)`);
  }

  /** Undefined after an error. */
  assignmentsOf(node: LegacyActionNode, module: Module): Assignment[] | undefined {
    const { span, target, template } = node;
    if (module.name === "omusrmsg" && !PREFIX.test(target)) {
      const message = "this is taken for the users whose terminals get the message";
      const hint = didYouMean(target, ["stop"]) ?? `if that is meant, write :omusrmsg:${target}`;
      this.report({ severity: "warning", code: "bare-user-list", message, span, hint });
    }
    try {
      const values = this.valuesOf(module, asBytes(target.replace(PREFIX, "")));
      const assignments = Object.entries(values).map(([text, value]) => ({
        name: { text, span },
        value,
        valueSpan: placeOf(value, node),
      }));
      if (template === undefined) return assignments;
      const name = { text: "template", span: template.span };
      return [
        ...assignments.filter((assignment) => assignment.name.text !== name.text),
        { name, value: encodeUtf8(template.text), valueSpan: template.span },
      ];
    } catch (error) {
      const message = `this ${module.name} action is not understood: ${describeError(error)}`;
      this.report({ severity: "error", code: "bad-action", message, span });
      return undefined;
    }
  }
}
