/** Makes a mail of a message. Its text goes into the subject and the body only, and can leave neither. */
import { randomUUID } from "node:crypto";
import { encodeWord, foldLines } from "nodemailer/lib/mime-funcs";
import { encode, wrap } from "nodemailer/lib/qp";
import { asBytes, type Bytes, decodeUtf8, EMPTY, toBuffer, validUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { RenderingContext } from "../../module/context.js";
import type { Values } from "./parameters.js";

/** Mail filters match on it, so it stays as rsyslog has it. */
const DEFAULT_SUBJECT = asBytes("message from rsyslog");
/** With the header's name, this fits the longest line that SMTP allows. */
const MAX_SUBJECT_BYTES = 900;
const MAX_LINE_BYTES = 998;
/** An encoded word of this length fits a folded line. */
const WORD_BYTES = 52;

function subjectOf(text: Bytes): string {
  const line = asBytes(text.slice(0, MAX_SUBJECT_BYTES).replace(/[\0-\x1f\x7f]/g, " "));
  // A mail reader would decode what looks like an encoded word, so that is encoded too.
  if (!/[^ -~]|=\?/.test(line)) return `Subject: ${line}`;
  return foldLines(`Subject: ${encodeWord(decodeUtf8(line), "Q", WORD_BYTES)}`);
}

function bodyOf(text: Bytes): { encoding: string; body: string } {
  const lines = validUtf8(text).split(/\r\n|\r|\n/);
  if (lines.at(-1) !== "") lines.push(EMPTY);
  const body = asBytes(lines.join("\r\n"));
  const isPlain = !/[^\t\r\n -~]/.test(body) && lines.every((line) => line.length <= MAX_LINE_BYTES);
  return isPlain ? { encoding: "7bit", body } : { encoding: "quoted-printable", body: wrap(encode(toBuffer(body))) };
}

/** The lines of a mail end with CR LF. */
export function mailMaker(values: Values, context: RenderingContext): (message: Message) => string {
  const { mailFrom, mailTo, "subject.template": subjectTemplate, "subject.text": fixed = DEFAULT_SUBJECT } = values;
  const subject = subjectTemplate === undefined ? () => fixed : context.template(subjectTemplate).render;
  const text = values["body.enable"] ? context.template(values.template).render : () => EMPTY;
  const domain = /@([\w.-]+)$/.exec(mailFrom)?.[1] ?? "localhost";
  return (message) => {
    const { encoding, body } = bodyOf(text(message));
    return [
      `Date: ${new Date().toUTCString().replace("GMT", "+0000")}`,
      `From: <${mailFrom}>`,
      foldLines(`To: ${mailTo.map((address) => `<${address}>`).join(", ")}`),
      subjectOf(subject(message)),
      `Message-ID: <${randomUUID()}@${domain}>`,
      // This prevents out-of-office replies, which could be logged and then cause another mail.
      "Auto-Submitted: auto-generated",
      "X-Mailer: logweir",
      "MIME-Version: 1.0",
      "Content-Type: text/plain; charset=utf-8",
      `Content-Transfer-Encoding: ${encoding}`,
      "",
      body,
    ].join("\r\n");
  };
}
