import { asBytes, type Bytes } from "../../message/bytes.js";
import type { Problem } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import type { ChatStep } from "../../serial/chat.js";

export const SECRET_MARK = "{secret}";
/** Each byte that comes during a chat is compared with its texts. */
const MAX_CHAT_TEXT_BYTES = 1024;
const MAX_SECONDS = 86_400;

function chat(help: string): p.Parameter<readonly ChatStep[] | undefined> {
  const list = p.bytesList({ help, secret: true });
  const parse = (raw: p.RawValue): readonly ChatStep[] => {
    const texts = list.parse(raw) ?? [];
    if (texts.length === 0 || texts.length % 2 === 1) {
      throw new p.ValueError(
        'takes pairs of a text to wait for and a text to send; write "" for either one that is not needed',
      );
    }
    if (texts.some((text) => text.length > MAX_CHAT_TEXT_BYTES)) {
      throw new p.ValueError(`takes texts of at most ${MAX_CHAT_TEXT_BYTES} bytes`);
    }
    return texts.flatMap((wait, index) => (index % 2 === 0 ? { wait, send: texts[index + 1] as Bytes } : []));
  };
  return { ...list, default: undefined, parse };
}

function seconds(value: number, help: string): p.Parameter<number> {
  const duration = p.duration({ default: value, help });
  const parse = (raw: p.RawValue): number => {
    const given = duration.parse(raw);
    if (given <= 0 || given > MAX_SECONDS) throw new p.ValueError("must be more than 0, and at most a day");
    return given;
  };
  return { ...duration, parse };
}

/** The parameters that make logweir write to a device. */
export const dialogueParameters = {
  chat: chat("Pairs of a text to wait for and a text to send, run after each opening."),
  "chat.secretFile": p.text({ help: `A file whose first line is sent in the place of ${SECRET_MARK} in chat.` }),
  "chat.timeout": seconds(10, "How long to wait for each text of chat."),
  "chat.retry": seconds(10, "The pause after a chat that failed. It doubles with each failure, five times."),
  "keepAlive.text": p.bytes({ help: "A text that is sent at an interval, such as XON." }),
  "keepAlive.interval": seconds(30, "The time between two keep-alive texts."),
  ack: p.choice(
    "off",
    "line",
    "stx-etx",
    "stx-etx-xor",
  )({
    default: "off",
    help: "Confirms each line, or each ENQ and frame, once its record is written or queued.",
  }),
  "ack.text": p.bytes({ default: asBytes("\x06"), help: "What confirms a record." }),
  "ack.nakText": p.bytes({ default: asBytes("\x15"), help: "What asks for a record again." }),
  "ack.dropRepeats": p.flag({
    default: false,
    help: "Takes each record that equals the one before it for a repeat. For devices that number their records.",
  }),
  writable: p.flag({ default: false, help: "Lets one user of logweir console type and send a break." }),
} satisfies p.Parameters;

export type DialogueSettings = p.Values<typeof dialogueParameters>;
type Name = keyof DialogueSettings;

/** Each parameter that makes logweir write, with those that mean nothing without it. */
const DETAILS: readonly (readonly [Name, ...Name[]])[] = [
  ["chat", "chat.secretFile", "chat.timeout", "chat.retry"],
  ["keepAlive.text", "keepAlive.interval"],
  ["ack", "ack.text", "ack.nakText", "ack.dropRepeats"],
  ["writable"],
];

function isSet(settings: DialogueSettings, name: Name): boolean {
  return settings[name] !== dialogueParameters[name].default;
}

export function talks(settings: DialogueSettings): boolean {
  return DETAILS.some(([name]) => isSet(settings, name));
}

export function* checkDialogue(settings: DialogueSettings): Iterable<Problem> {
  for (const [name, ...details] of DETAILS) {
    for (const parameter of details.filter((detail) => isSet(settings, detail) && !isSet(settings, name))) {
      yield { message: `${parameter} has no effect without ${name}`, parameter, severity: "warning" };
    }
  }
  for (const parameter of ["keepAlive.text", "ack.text", "ack.nakText"] as const) {
    if (settings[parameter] === "") yield { message: `${parameter} must not be empty`, parameter };
  }
  const hasMark = settings.chat?.some(({ send }) => send.includes(SECRET_MARK));
  if (hasMark === true && !isSet(settings, "chat.secretFile")) {
    yield { message: `chat sends ${SECRET_MARK}, but chat.secretFile is not set`, parameter: "chat" };
  } else if (hasMark === false && isSet(settings, "chat.secretFile")) {
    yield { message: `chat.secretFile is set, but no text of chat sends ${SECRET_MARK}`, parameter: "chat.secretFile" };
  }
}
