import test from "ava";
import fc from "fast-check";
import { JsonObject } from "../../dist/message/json.js";
import { parseJson } from "../../dist/message/json-text.js";
import { run } from "../support/daemon.js";
import { runs } from "../support/property.js";
import { catalogOf, messageWith, parse } from "./support.js";

const catalog = catalogOf();
const written = (format, message) => catalog.get(`LOGWEIR_${format}`).render(message);
const strictUtf8 = (bytes) => new TextDecoder("utf-8", { fatal: true }).decode(Buffer.from(bytes, "latin1"));
const ceeRecord = (message) => JSON.parse(strictUtf8(parse(written("CEE", message)).msg.replace(/^ @cee:/, "")));

const byte = fc.integer({ min: 0, max: 255 }).map((code) => String.fromCharCode(code));
const bytes = fc.string({ unit: fc.oneof(byte, fc.constantFrom(...'<>&"\\ ', "]]>", "\xef\xbf\xbf", "\xc3\xa9")) });
const messages = fc.tuple(bytes, bytes, bytes, bytes).map(([hostname, tag, msg, key]) => {
  const variables = JsonObject.of([
    [`k${key}`, JsonObject.of([[key, msg]])],
    ["odd", parseJson("[NaN,1.]")],
  ]);
  return Object.assign(parse("<999>"), { hostname, tag, msg, variables });
});

test("the records carry the header and the variables", (t) => {
  const message = messageWith("\xef\xbb\xbfa <b> caf\xe9");
  message.variables = parseJson('{"id":1,"req":{"ms":1.50,"ok":true,"no":null}}');
  t.deepEqual(JSON.parse(strictUtf8(written("GELF", message))), {
    ...{ version: "1.1", host: "web1", short_message: "a <b> caf\ufffd", timestamp: 1615104001.5, level: 5 },
    ...{ _facility: "local4", _tag: "shop[77]", _program: "shop", _procid: "77", _msgid: "ORDER" },
    ...{ _id_: 1, _req_ms: 1.5, _req_ok: "true" },
  });
  t.like(ceeRecord(message), { host: "web1", severity: "notice", msg: "a <b> caf\ufffd", req: { ok: true } });
  t.is(written("CEENoMsg", message), written("CEE", message).replace(/"msg":"[^"]*",/, ""));
  t.regex(
    strictUtf8(written("XML", message)),
    /<msg>a &lt;b&gt; caf\ufffd<\/msg>.*<field name="req!ms">1\.50<\/field>/,
  );
});

test("GELF, CEE and the syslog headers are valid whatever the bytes", (t) => {
  const isValid = (message) => {
    const gelf = JSON.parse(strictUtf8(written("GELF", message)));
    t.true(gelf.host !== "" && gelf.short_message !== "" && Object.keys(gelf).every((key) => /^[\w.-]+$/.test(key)));
    t.is(typeof ceeRecord(message).msg, "string");
    t.regex(written("RFC5424", message), /^<13>1 \S+ [!-~]{1,255} [!-~]{1,48} [!-~]{1,128} - -( |$)/);
    t.regex(written("RFC3164", message), /^<13>Mar 10 12:00:00 [!-~]+ /);
  };
  fc.assert(fc.property(messages, isValid), runs(300));
});

test("an XML parser takes every record, each on one line", async (t) => {
  const records = fc.sample(messages, runs(300)).map((message) => written("XML", message));
  const script =
    "import sys, xml.etree.ElementTree as tree\nprint(len([tree.fromstring(line) for line in sys.stdin.buffer]))";
  const { stdout, stderr } = await run("python3", ["-c", script], { input: Buffer.from(records.join("\n"), "latin1") });
  t.is(Number(stdout), records.length, stderr);
});
