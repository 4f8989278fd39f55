import assert from "node:assert/strict";
import test from "ava";
import fc from "fast-check";
import { BUILT_IN_TEMPLATE_NAMES } from "../../dist/templates/built-in.js";
import { DATE_FORMAT_NAMES } from "../../dist/templates/dates.js";
import { chainOf, summary } from "../parsers/support.js";
import { mutated, mutations } from "../support/mutation.js";
import { runs } from "../support/property.js";
import { rulesOf } from "../support/rules.js";
import { catalogOf, define } from "../templates/support.js";

const SAMPLES = [
  "<13>Mar  7 09:00:01 web1 sshd[812]: Accepted key from 192.0.2.7 and 2001:db8::1",
  "<13>Mar  7 09:00:01 2021 [192.0.2.1] app: caf\xc3\xa9",
  '<165>1 2021-03-07T09:00:01.123456+05:45 web1 shop 77 ID [a@1 b="c\\]"][d] \xef\xbb\xbf@cee:{"a":[1.5,null],"b":"\\u00e9"}',
  "<189>412: edge1: 000409: *Mar  3 10:15:02.117 IST: %LINK-5-CHANGED: idle",
  "<189>58: RP/0/RSP0/CPU0:Mar  3 10:15:02 : ifmgr[21]: %PKT-LINK-5-UP : up",
  "<164>Mar 03 2026 10:15:02 fw1 : %ASA-4-106023: refused",
  "<189>: 2026 Mar  3 10:15:02 UTC: %ETHPORT-5-IF_UP: ready",
  '<189>date=2026-03-03 time=10:15:02 devname="fg1" tz="+0100" eventtime=1772532902',
  "<166>2026-03-03T10:15:02.316Z esx1 00005e005301,U6-6.1.0+100: hostapd[91]: joined",
  "<13>last message repeated 4 times",
];
const CHAINS = {
  default: ["pmrfc5424", "pmrfc3164"],
  options: [["pmrfc3164", { "detect.yearAfterTimestamp": true, "permit.squareBracketsInHostname": true }]],
  cisco: ["pmlastmsg", ["pmciscoios", { "present.xr": true }], "pmciscoios", "pmrfc3164"],
  devices: ["pmdevices"],
};

const dates = define(DATE_FORMAT_NAMES.map((name) => `%timestamp:::date-${name},date-utc%`).join(" "));
const catalog = catalogOf([dates]);
const templates = [dates.name, ...BUILT_IN_TEMPLATE_NAMES].map((name) => catalog.get(name));

const pairs = fc.tuple(fc.constantFrom(...SAMPLES), mutations(SAMPLES)).map(([one, mutate]) => [one, mutate(one)]);

for (const [name, modules] of Object.entries(CHAINS)) {
  test(`${name}: a spoilt message is parsed alike whatever came before it, and every template takes it`, async (t) => {
    const parse = await chainOf(modules);
    const property = fc.property(pairs, ([sample, raw]) => {
      const results = [sample, "<13>Jan  1 00:00:00 h a: x"].map((before) => parse(before) && parse(raw));
      assert.equal(summary(results[0]), summary(results[1]));
      // logweir.devices takes a byte-order mark off the text.
      assert.ok(raw.endsWith(results[0].msg) || raw.endsWith(`\xef\xbb\xbf${results[0].msg.slice(1)}`));
      assert.doesNotMatch(templates.map(({ render }) => render(results[0])).join(), /undefined|NaN|[^\0-\xff]/);
    });
    t.notThrows(() => fc.assert(property, runs(500)));
  });
}

test("the modifiers take any spoilt message, and leave bytes", async (t) => {
  const names = ["mmjsonparse", "mmpstrucdata", "mmfields", "mmanon", "mmutf8fix", "mmrm1stspace"];
  const rules = await rulesOf(names.map((name) => `module(load="${name}") action(type="${name}")`).join("\n"));
  const property = fc.property(mutated(SAMPLES), (raw) => {
    const { message, json } = rules.send(raw);
    assert.doesNotMatch(message.msg + message.raw + json, /undefined|[^\0-\xff]/);
  });
  t.notThrows(() => fc.assert(property, runs(1000)));
});
