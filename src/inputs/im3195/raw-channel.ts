import type { PartSink } from "../../framing/bounded-frame.js";
import { DelimitedFramer, type Delimiter } from "../../framing/delimited.js";
import type { Bytes } from "../../message/bytes.js";
import { BeepError, type Header } from "../../transport/beep/frames.js";

const CR_LF: Delimiter = { pattern: /\r\n/g, maxBytes: 2 };
const MIME_HEADER = /^(content-[\w-]+|mime-version):/i;
/** BEEP lets the frames of several answers alternate. */
const MAX_OPEN_ANSWERS = 4;

/** Cuts the answers on one channel into syslog messages. Each answer has MIME headers, an empty line, and messages. */
export class RawChannel {
  private readonly answers = new Map<number | undefined, DelimitedFramer>();

  constructor(
    private readonly maxBytes: number,
    private readonly emit: PartSink,
  ) {}

  get heldBytes(): number {
    let bytes = 0;
    for (const answer of this.answers.values()) bytes += answer.heldBytes;
    return bytes;
  }

  push({ ansno, more }: Header, payload: Bytes): void {
    const answer = this.answers.get(ansno) ?? this.begin();
    answer.push(payload);
    if (more) this.answers.set(ansno, answer);
    else {
      this.answers.delete(ansno);
      answer.end();
    }
    if (this.answers.size > MAX_OPEN_ANSWERS) throw new BeepError(`it has over ${MAX_OPEN_ANSWERS} unfinished answers`);
  }

  end(): void {
    for (const answer of this.answers.values()) answer.end();
    this.answers.clear();
  }

  /** A sender that leaves out the empty line loses no message, as only what looks like a header is skipped. */
  private begin(): DelimitedFramer {
    let isInHeaders = true;
    return new DelimitedFramer(CR_LF, this.maxBytes, (text, part) => {
      isInHeaders &&= MIME_HEADER.test(text);
      if (!isInHeaders) this.emit(text, part);
    });
  }
}
