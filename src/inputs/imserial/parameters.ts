import { layoutParameters } from "../../layouts/parameters.js";
import { asBytes, type Bytes, EMPTY } from "../../message/bytes.js";
import { Facility, Severity } from "../../message/priority.js";
import * as p from "../../module/parameters.js";
import { extendedRegex } from "../../regex/parameter.js";
import { parsePortAddress } from "../../serial/address.js";
import type { LineControl } from "../../serial/line-settings.js";
import { MAX_TIMER_MS } from "../../support/timing.js";
import { dialogueParameters } from "./dialogue-parameters.js";
import { isEncoding } from "./encoding.js";

/** Each byte that can end a sequence is compared with all of them. */
const MAX_SEQUENCE_BYTES = 256;

function sequences(help: string): p.Parameter<readonly Bytes[] | undefined> {
  const list = p.bytesList({ help });
  const parse = (raw: p.RawValue): readonly Bytes[] | undefined => {
    const values = list.parse(raw);
    if (values?.some((value) => value === "" || value.length > MAX_SEQUENCE_BYTES)) {
      throw new p.ValueError(`takes sequences of 1 to ${MAX_SEQUENCE_BYTES} bytes`);
    }
    return values;
  };
  return { ...list, parse };
}

/** "on" and "off" stand for the first two words. */
function lineControl<const Extra extends string = never>(...extra: Extra[]): p.Declare<LineControl | Extra> {
  const words = p.choice<LineControl | Extra>("disable", "enable", "handshake", ...extra)({ required: true, help: "" });
  const spelled = (text: string): string => text.replace(/^on$/i, "enable").replace(/^off$/i, "disable");
  return p.scalar(words.type, (text) => words.parse(asBytes(spelled(text))));
}

const stopBits = p.scalar("1, 1.5, 2", (text) => {
  if (![1, 1.5, 2].includes(Number(text))) throw new p.ValueError("must be 1, 1.5 or 2");
  return Number(text);
});

const encoding = p.scalar("encoding", (name): string => {
  if (!isEncoding(name)) {
    throw new p.ValueError("names no known encoding", ["latin1", "cp437", "cp850", "windows-1252", "shift_jis"]);
  }
  return name;
});

export const parameters = {
  port: p.scalar(
    "port",
    parsePortAddress,
  )({
    required: true,
    help: "A device, a link to one, a FIFO, COM1, LPT1, tcp://HOST:PORT, telnet://HOST:PORT, rfc2217://HOST:PORT or listen://ADDRESS:PORT.",
  }),
  baud: p.integer({ default: 57_600, min: 50, max: 2 ** 31 - 1, help: "Bits a second." }),
  dataBits: p.integer({ default: 8, min: 5, max: 8, help: "Bits a character, 5 to 8." }),
  parity: p.choice("none", "even", "odd", "mark", "space")({ default: "none", help: "The parity bit." }),
  stopBits: stopBits({ default: 1, help: "The length of the stop bit." }),
  dtr: lineControl()({ help: "The DTR line. Raised if unset; handshake lowers it while logweir cannot take more." }),
  rts: lineControl("toggle")({ help: "The RTS line. Raised if unset; handshake is RTS/CTS, and toggle is RS-485." }),
  xonxoff: lineControl()({ default: "disable", help: "Software flow control; enable and handshake mean the same." }),
  telnet: p.choice(
    "auto",
    "on",
    "off",
  )({ default: "auto", help: "Whether tcp:// or listen:// speaks Telnet; auto if the peer opens with an option." }),

  ...layoutParameters,
  messageEnd: sequences("The byte sequences that end a message. If unset, CR, LF and their pairs; on a console, LF."),
  messageStart: sequences("The byte sequences that open a message, such as STX."),
  timeout: p.integer({
    default: 1000,
    max: MAX_TIMER_MS,
    help: "Milliseconds of silence that end an unfinished message; 0 for never.",
  }),
  "startmsg.regex": extendedRegex("Joins lines into records. A line that matches starts the next one."),
  encoding: encoding({ help: "The device's code page, which is converted to UTF-8." }),
  stripHighBit: p.flag({ default: false, help: "Clears bit 8 of each byte before framing." }),
  console: p.flag({ default: false, help: "Gives each line as a terminal would show it, without pager prompts." }),
  needParse: p.flag({ default: false, help: "Runs the syslog parsers on each record." }),

  ...dialogueParameters,

  tag: p.bytes({ default: asBytes("imserial:"), help: "The messages' tag. No colon is added." }),
  facility: p.facility({ default: Facility.local0, help: "The messages' facility." }),
  severity: p.severity({ default: Severity.notice, help: "The messages' severity." }),
  hostname: p.bytes({ help: "The messages' host name. If unset, this host's, or the address of a TCP peer." }),
  resource: p.bytes({ default: EMPTY, help: "Any text, for $!metadata!resource." }),
  ruleset: p.ruleset({ help: "The ruleset that gets the messages." }),
  name: p.text({ default: "imserial", help: "The input's name: $inputname, and in logs and status." }),
  capture: p.text({ help: "A file that gets the raw bytes too." }),
} satisfies p.Parameters;

export type Settings = p.Values<typeof parameters>;
