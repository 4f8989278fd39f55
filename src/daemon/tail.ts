/** The daemon's side of `logweir tail`. It filters here, so that a rare message is found even in a flood. */
import type { Socket } from "node:net";
import { parseExpressionText } from "../config/expression.js";
import { renderDiagnostic } from "../config/render.js";
import { asBytes, type Bytes } from "../message/bytes.js";
import { exportMessage } from "../message/export.js";
import { printCompactJson } from "../message/json-text.js";
import type { Message } from "../message/message.js";
import { FACILITY_NAMES, SEVERITY_NAMES } from "../message/priority.js";
import type { Environment } from "../module/context.js";
import { compileGrep } from "../regex/grep.js";
import { compileFilter } from "../rules/compile.js";
import type { Diagnostic } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import type { Request } from "./control.js";
import type { Daemon } from "./daemon.js";

/** What a client that reads slowly may cost. Beyond it, messages are skipped and counted. */
const MAX_BACKLOG_BYTES = 4 << 20;
const REPLY_BYTES = 16_384;

export interface TailRequest {
  readonly filter?: string;
  readonly grep?: string;
  readonly ignoreCase?: boolean;
  readonly json?: boolean;
}

/** The first reply is empty, and says that the daemon is following. */
export interface TailReply {
  readonly lines?: readonly (readonly [severity: number, text: Bytes])[];
  readonly skipped?: number;
}

type Test = (message: Message) => boolean;

function bodyOf({ hostname, tag, msg }: Message): Bytes {
  return asBytes(`${hostname} ${tag}${msg.startsWith(" ") ? "" : " "}${msg}`);
}

function lineOf(message: Message): Bytes {
  return asBytes(`${message.reported.wall.bsd} ${bodyOf(message)}`);
}

function jsonOf(message: Message): Bytes {
  const tree = exportMessage(message);
  tree.set(asBytes("facility"), asBytes(FACILITY_NAMES[message.facility] as string));
  tree.set(asBytes("severity"), asBytes(SEVERITY_NAMES[message.severity] as string));
  return printCompactJson(tree);
}

function filterOf(text: string, environment: Environment): Test {
  const errors: Diagnostic[] = [];
  const report = (diagnostic: Diagnostic): void => void (diagnostic.severity === "error" && errors.push(diagnostic));
  const expression = parseExpressionText(text, report);
  const test = expression && compileFilter(expression, environment, report);
  if (test && errors.length === 0) return test;
  throw new Error(`--filter is not valid:\n${errors.map((error) => renderDiagnostic(error)).join("\n")}`);
}

function grepOf(pattern: string, ignoreCase: boolean): Test {
  const regex = compileGrep(pattern, { ignoreCase });
  const isAnchored = pattern.includes("^");
  return (message) =>
    regex.test(bodyOf(message)) || (isAnchored && regex.test(message.msg.slice(message.msg.startsWith(" ") ? 1 : 0)));
}

/** Throws for a faulty request. Otherwise it writes to the client until that leaves. */
export function follow(daemon: Pick<Daemon, "environment" | "observe">, request: Request, client: Socket): undefined {
  const { filter, grep, ignoreCase, json } = request;
  const passesFilter = typeof filter === "string" ? filterOf(filter, daemon.environment) : () => true;
  const passesGrep = typeof grep === "string" ? grepOf(grep, ignoreCase === true) : () => true;
  const format = json === true ? jsonOf : lineOf;
  const send = (reply: TailReply | { error: string }): void =>
    void client.write(Buffer.from(`${JSON.stringify(reply)}\n`));
  let skipped = 0;

  const observe = (messages: readonly Message[]): void => {
    let lines: [number, Bytes][] = [];
    let bytes = 0;
    for (const message of messages) {
      if (!passesFilter(message) || !passesGrep(message)) continue;
      // Once it is behind, it gets nothing until it has caught up: one gap is easier to read than many.
      if (skipped > 0 || client.writableLength > MAX_BACKLOG_BYTES) {
        skipped++;
        continue;
      }
      const line = format(message);
      lines.push([message.severity, line]);
      bytes += line.length;
      if (bytes < REPLY_BYTES) continue;
      send({ lines });
      [lines, bytes] = [[], 0];
    }
    if (lines.length > 0) send({ lines });
  };

  if (client.destroyed || client.readableEnded) return void client.destroy();
  const stop = daemon.observe((messages) => {
    try {
      observe(messages);
    } catch (error) {
      stop();
      send({ error: `cannot follow any longer: ${describeError(error)}` });
    }
  });
  client.on("close", stop).on("end", () => client.destroy());
  client.on("drain", () => {
    if (skipped > 0) send({ skipped });
    skipped = 0;
  });
  send({});
}
