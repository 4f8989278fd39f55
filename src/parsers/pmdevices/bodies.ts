/** Devices that send no header, and say in the text what it would have held. The text stays whole. */
import { asBytes, type Bytes } from "../../message/bytes.js";
import { type Header, matchAt } from "./header.js";
import { type Clock, readTime } from "./times.js";

const PAIR = / ?([A-Za-z_][\w.-]{0,63})=(?:"([^"]{0,255})"|([^ ",]{0,255}))[ ,]?/y;
/** Firewalls put their name and the time among the first few. */
const MAX_PAIRS = 16;
const HOST_NAME = /^\w[\w.-]*$/;
const TOPICS = /[a-z][a-z\d-]{0,23}(?:,[a-z][a-z\d-]{0,23}){1,7}(?= )/y;
const TOPIC_LEVELS = ["debug", "info", "warning", "error", "critical"];

function leadingPairs(raw: Bytes, start: number): Map<string | undefined, Bytes | undefined> {
  const pairs = new Map<string | undefined, Bytes | undefined>();
  let pair = matchAt(PAIR, raw, start);
  for (let count = 0; pair !== undefined && count < MAX_PAIRS; count++) {
    const [, key, quoted, bare] = pair.groups;
    if (!pairs.has(key)) pairs.set(key, quoted ?? bare);
    pair = matchAt(PAIR, raw, pair.end);
  }
  return pairs;
}

/** FortiGate: `date=2026-03-03 time=10:15:02 devname="fg1" tz="+0100"`. */
export function addFromPairs(header: Header, raw: Bytes, clock: Clock, devnameAsHost: boolean): void {
  const pairs = leadingPairs(raw, header.end);
  const [date, time, devname] = [pairs.get("date"), pairs.get("time"), pairs.get("devname")];
  if (date !== undefined && time !== undefined) {
    header.time ??= readTime(
      asBytes(`${date} ${time} ${pairs.get("tz") ?? pairs.get("timezone") ?? ""}`),
      0,
      clock,
    )?.time;
  }
  header.fields.devname = devname;
  if (devnameAsHost && devname !== undefined && HOST_NAME.test(devname)) header.host ??= devname;
}

/** MikroTik: `interface,info ether3 link up`. */
export function addTopics(header: Header, raw: Bytes): void {
  const topics = matchAt(TOPICS, raw, header.end)?.groups[0]?.split(",");
  if (topics?.some((topic) => TOPIC_LEVELS.includes(topic))) header.fields.topics = topics;
}
