import test from "ava";
import fc from "fast-check";
import { runs } from "../support/property.js";
import { chainOf } from "./support.js";

// biome-ignore format: a word list
const FRAGMENTS = [
  " ", " ", ":", ": ", "- ", "1 ", "412: ", "Mar  3 ", "10:15:02", ".117", " UTC", "2026 ", "2026-03-03T10:15:02Z ", "*", "3w2d",
  "h1 ", "2001:db8::7", "app", "[7]", "[", "]", "\\", '"', "%LINK-5-UP", "date=2026-03-03 ", "a,info ", "\xff", "{",
];
const noise = fc.uint8Array({ maxLength: 4 }).map((bytes) => Buffer.from(bytes).toString("latin1"));
const line = fc
  .tuple(
    fc.constantFrom("<14>", "<14>1 - ", "<14>Mar  3 10:15:02 ", "", "<999>"),
    fc.array(fc.oneof({ weight: 9, arbitrary: fc.constantFrom(...FRAGMENTS) }, noise), { maxLength: 12 }),
  )
  .map(([head, rest]) => head + rest.join(""));

const everyOption = {
  "permit.squareBracketsInHostname": true,
  "force.tagEndingByColon": true,
  "detect.yearAfterTimestamp": true,
};
const CHAINS = {
  default: await chainOf(["pmrfc5424", "pmrfc3164"]),
  options: await chainOf([["pmrfc3164", everyOption]]),
  cisco: await chainOf(["pmlastmsg", "pmciscoios", ["pmciscoios", { "present.xr": true }]]),
  devices: await chainOf(["pmdevices"]),
};

for (const [name, parse] of Object.entries(CHAINS)) {
  test(`${name}: the text is the end of what came, and a word after the header is never lost`, (t) => {
    const holds = (start) => {
      const raw = `${start} a b c d e f sentinel`;
      const message = parse(raw);
      const unchanged = parse(start).raw === start;
      return (
        unchanged &&
        raw.endsWith(message.msg) &&
        message.msg.endsWith("sentinel") &&
        !/NaN/.test(message.reported.rfc3339)
      );
    };
    t.notThrows(() => fc.assert(fc.property(line, holds), runs(1500)));
  });
}

test("without a time, RFC 3164's host, tag and text add up to what came", (t) => {
  const holds = (raw) => {
    const { reported, received, hostname, tag, msg, flags, pri } = CHAINS.default(raw);
    fc.pre(reported === received && flags === 0 && pri === 14);
    const rebuilt = `<14>${hostname === "peer" ? "" : `${hostname} `}${tag}${msg}`;
    return rebuilt === raw || rebuilt === `${raw} `;
  };
  t.notThrows(() => fc.assert(fc.property(line, holds), runs(500)));
});

test("a megabyte of any fragment is parsed to the end", (t) => {
  for (const parse of Object.values(CHAINS)) {
    for (const fragment of FRAGMENTS)
      t.true(parse(`<14>${fragment.repeat(2 ** 20 / fragment.length)} end`).msg.endsWith("end"));
  }
});
