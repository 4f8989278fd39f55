/**
 * Puts a star in the place of each byte that repeats a text which was sent, in any letter case and with any parity.
 * It holds back what may be the beginning of such a text, so the result does not depend on how the stream is split.
 *
 * A short text or a number also occurs in records by chance. So it is masked only where it stands alone on a line or
 * behind a prompt, and a longer number also anywhere in the line that replies to it.
 */
import { asBytes, type Bytes, lowerAscii } from "../message/bytes.js";

const MIN_DISTINCT_LENGTH = 4;
/** A reply counts as over after so many bytes, even if the device ends no line. */
const MAX_REPLY_BYTES = 256;
/** What may stand between the text that a chat waits for and the echo. */
const PROMPT_END = /^[\0 :>#?]+/;
const PROMPT_MARKS = ":>#?";

function fold(text: string): string {
  return lowerAscii(asBytes(text.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(byte.charCodeAt(0) & 0x7f))));
}

/** The length of the longest end of `held` with which `text` begins, short of all of it. */
function overlap(held: string, text: string): number {
  let length = Math.min(held.length, text.length - 1);
  while (length > 0 && !text.startsWith(held.slice(-length))) length--;
  return length;
}

export class EchoMask {
  private readonly words = new Set<string>();
  private readonly numbers = new Set<string>();
  private readonly alone = new Set<string>();
  private held: { readonly raw: string; shown: string }[] = [];
  private folded = "";
  /** The line since its start or its prompt, for as long as it may turn out to be a text of `alone`. */
  private line: string | undefined = "";
  private isAtLineStart = true;
  private replyLines = 0;
  private replyBytes = 0;

  constructor(private readonly pass: (shown: string, raw: string) => void) {}

  /** Whether the device has yet to finish the line that replies to the last text. */
  get awaitsReply(): boolean {
    return this.replyLines > 0 && this.replyBytes < MAX_REPLY_BYTES;
  }

  /** Devices change line ends and other controls when they echo, so only what lies between those is looked for. */
  hide(sent: Bytes): void {
    for (const part of sent.split(/[\0-\x1f]+/)) {
      const text = fold(part).replace(/^ +| +$/g, "");
      if (text.length >= MIN_DISTINCT_LENGTH) (/^\d+$/.test(text) ? this.numbers : this.words).add(text);
      if (!this.words.has(text) && text.replace(PROMPT_END, "") !== "") this.alone.add(text.replace(PROMPT_END, ""));
    }
  }

  /** A text has just gone out. Unless it answers a prompt, its reply comes behind those of earlier texts. */
  noteSent(answersPrompt: boolean): void {
    this.replyLines = answersPrompt ? 1 : this.replyLines + 1;
    this.replyBytes = 0;
    this.line = "";
  }

  push(raw: string): void {
    const folded = fold(raw);
    const endsLine = folded === "\r" || folded === "\n";
    if (endsLine && this.line !== undefined && this.alone.has(this.line)) this.mask(this.line.length);
    this.held.push({ raw, shown: raw });
    this.folded += folded;
    const texts = this.awaitsReply ? [...this.words, ...this.numbers] : [...this.words];
    for (const text of texts) if (this.folded.endsWith(text)) this.mask(text.length);
    this.followLine(folded, endsLine);
    this.release(Math.max(this.line?.length ?? 0, ...texts.map((text) => overlap(this.folded, text))));
  }

  /** Lets go of what is held. More than one byte of a text is taken for an echo that was cut short. */
  flush(): void {
    if (this.held.length > 1) this.mask(this.held.length);
    this.release(0);
    if (this.line !== "") this.line = undefined;
  }

  private followLine(folded: string, endsLine: boolean): void {
    this.replyBytes++;
    if (endsLine && !this.isAtLineStart && this.replyLines > 0) this.replyLines--;
    this.isAtLineStart = endsLine;
    // A chat may wait for only the beginning of a prompt.
    const endsPrompt = this.awaitsReply && !this.line && PROMPT_MARKS.includes(folded);
    const line = endsLine || endsPrompt ? "" : this.line?.concat(folded).replace(PROMPT_END, "");
    this.line = line === "" || (line && [...this.alone].some((text) => text.startsWith(line))) ? line : undefined;
  }

  private mask(length: number): void {
    for (const byte of this.held.slice(-length)) byte.shown = "*";
  }

  private release(keep: number): void {
    const released = this.held.splice(0, this.held.length - keep);
    this.folded = this.folded.slice(released.length);
    for (const { shown, raw } of released) this.pass(shown, raw);
  }
}
