/**
 * IOS, IOS XR, NX-OS and the wireless controllers, where every part is optional:
 * `COUNTER: ORIGIN: SEQUENCE: NODE:*TIME ZONE: PROCESS[1]: %FACILITY-5-MNEMONIC: text`.
 */
import { asBytes, type Bytes } from "../../message/bytes.js";
import { type Header, HOST, matchAt } from "./header.js";
import { type Clock, readTime } from "./times.js";

const UPTIME = String.raw`(?:\d{1,4}[ywd]\d{1,2}[wdh]|\d{2,4}:\d\d:\d\d(?:\.\d{1,6})?)`;
const NODE = String.raw`[A-Z\d]{1,4}(?:/\w{1,8}){2,4}`;
const PREAMBLE = new RegExp(
  String.raw` ?(: ?)?(?:(\d{1,10}): )?(?:(?!\d+: |${UPTIME}: )(${HOST})(?:: | (?=${NODE}:)))?(?:(\d{1,10}): )?` +
    String.raw`(?:(${NODE}): ?|\*([A-Za-z][\w -]{0,40}): )? ?([*.])?`,
  "y",
);
const UPTIME_FIELD = new RegExp(`(${UPTIME})(?=: )`, "y");
const SEPARATOR = / ?: {0,2}/y;
/** NX-OS may put its name between the time and the mnemonic. */
const LATE_HOST = new RegExp(String.raw` (${HOST})(?:(?<=\d):)? (?=%)`, "y");
const MNEMONIC = /(?:([\w.-]{1,64}\[\d{1,10}\]): )?(%[\w-]{1,64}-\d-[\w-]{1,64}) ?:/y;
const CLOCK_STATES: Readonly<Record<string, Bytes>> = { "*": asBytes("unset"), ".": asBytes("unsynchronized") };

const numberOf = (digits: Bytes | undefined): number | undefined => (digits === undefined ? undefined : Number(digits));

/** Undefined unless the mnemonic, or a colon, counter or clock mark and then a time, shows that this is Cisco's layout. */
export function readCiscoHeader(raw: Bytes, start: number, clock: Clock): Header | undefined {
  const preamble = matchAt(PREAMBLE, raw, start);
  if (preamble === undefined) return undefined;
  const [, colon, first, origin, second, node, task, mark] = preamble.groups;
  const isEvident = (colon ?? first ?? mark) !== undefined;
  if (!isEvident && !raw.includes("%", start)) return undefined;
  const time = readTime(raw, preamble.end, clock, isEvident);
  const uptime = time === undefined ? matchAt(UPTIME_FIELD, raw, preamble.end) : undefined;
  const timeEnd = (time ?? uptime)?.end;
  const separator =
    timeEnd === undefined ? undefined : (matchAt(SEPARATOR, raw, timeEnd) ?? matchAt(LATE_HOST, raw, timeEnd));
  const bodyStart = separator?.end ?? timeEnd ?? preamble.end;
  const mnemonic = matchAt(MNEMONIC, raw, bodyStart);
  if (mnemonic === undefined && (separator === undefined || !isEvident)) return undefined;

  // The sequence number is padded with zeros and the counter is not, which tells them apart when only one is there.
  const [counter, sequence] = second === undefined && first?.startsWith("0") ? [undefined, first] : [first, second];
  return {
    time: time?.time,
    host: separator?.groups[1] ?? origin,
    tag: mnemonic && asBytes(`${mnemonic.groups[2]}:`),
    end: mnemonic?.end ?? bodyStart,
    fields: {
      counter: numberOf(counter),
      sequence: numberOf(sequence),
      node,
      process: mnemonic?.groups[1] ?? task,
      uptime: uptime?.groups[1],
      clock: mark && CLOCK_STATES[mark],
      zone: time?.unknownZone,
    },
  };
}
