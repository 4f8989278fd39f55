import test from "ava";
import { Flag } from "../../dist/message/message.js";
import { rulesOf, to } from "../support/rules.js";

async function modifier(t, type, parameters = "", more = "") {
  const { send, errors } = await rulesOf(
    `module(load="${type}") action(type="${type}" ${parameters}) ${more} ${to("out")}`,
  );
  t.deepEqual(errors, []);
  return send;
}

test("mmjsonparse reads one object after its cookie, and keeps all other text as msg", async (t) => {
  const send = await modifier(t, "mmjsonparse");
  const outcome = (text) => {
    const { message, json } = send(text);
    return `${message.flags & Flag.parsed ? "OK" : "FAIL"} ${json}`;
  };
  t.is(outcome(' @cee: {"z":9007199254740993,"__proto__":1.50} '), 'OK {"z":9007199254740993,"__proto__":1.50}');
  t.is(outcome('\xef\xbb\xbf@cee:{"a":1}'), 'OK {"a":1}');
  t.is(outcome(' {"a":1}'), 'FAIL {"msg":"{\\"a\\":1}"}');
  t.is(outcome("@cee:[1]"), 'FAIL {"msg":"[1]"}');
  t.is(outcome("@cee:{} more"), 'FAIL {"msg":"{} more"}');
  t.regex(outcome(`@cee:${'{"a":'.repeat(1000)}1${"}".repeat(1000)}`), /^FAIL/);
  const raw = await modifier(t, "mmjsonparse", 'cookie="<13>" useRawMsg="on" container="!in!side"');
  t.is(raw('<13>{"a":1}').json, '{"in":{"side":{"a":1}}}');
});

test("mmpstrucdata reads well-formed structured data", async (t) => {
  const send = await modifier(t, "mmpstrucdata");
  const tree = (data, through = send) => through(`<13>1 - web1 app - - ${data} text`).json;
  t.is(tree('[a][B@1 X="1" y="\\"\\]\\\\\\n"]'), '{"rfc5424-sd":{"a":{},"b@1":{"x":"1","y":"\\"]\\\\\\\\n"}}}');
  for (const data of ["-", '[a x="1"][b x=2]', '[a x="1"y="2"]']) t.is(tree(data), "null", data);
  const cased = await modifier(t, "mmpstrucdata", 'sd_name.lowercase="off" jsonRoot="$!x"');
  t.is(tree('[A B="c"]', cased), '{"x":{"rfc5424-sd":{"A":{"B":"c"}}}}');
});

test("mmfields numbers the fields", async (t) => {
  t.is((await modifier(t, "mmfields"))(",a,,").json, '{"f1":"","f2":"a","f3":""}');
  t.is((await modifier(t, "mmfields", 'separator="|" jsonRoot="!cef"'))("a,b|c").json, '{"cef":{"f1":"a,b","f2":"c"}}');
});

test("mmutf8fix replaces each stray byte, in rawmsg too", async (t) => {
  const send = await modifier(t, "mmutf8fix", 'replacementChar="?"');
  const valid = "\xc3\xa9 \xe2\x82\xac \xf0\x9f\x98\x80 \xef\xbf\xbf";
  const { msg, raw } = send(`${valid} \xc0\x80 \xed\xa0\x80 \xf4\x90\x80\x80 \xe2\x82x \xe2\xc3\xa9`).message;
  t.is(msg, `${valid} ?? ??? ???? ??x ?\xc3\xa9`);
  t.is(raw, `<13>Mar  7 09:00:01 web1 app:${msg}`);
  t.is((await modifier(t, "mmutf8fix", 'mode="controlcharacters"'))("a\x7f\xc3\xa9~").message.msg, "a   ~");
});

test("mmrm1stspace removes one space", async (t) => {
  const send = await modifier(t, "mmrm1stspace");
  t.deepEqual(
    ["  two", "none", ""].map((text) => send(text).message.msg),
    [" two", "none", ""],
  );
});

test("mmsequence counts within its range, alone or by key", async (t) => {
  const send = await modifier(
    t,
    "mmsequence",
    'from="2" to="7" step="2" var="$!own"',
    `action(type="mmsequence" mode="key" key="k" to="3" var="$!a") action(type="mmsequence" mode="key" key="k" step="0" var="$!b")
     action(type="mmsequence" mode="random" from="5" to="6" var="$!chance")`,
  );
  t.deepEqual(
    [1, 2, 3, 4].map(() => Object.values(JSON.parse(send().json)).join("")),
    ["2005", "4115", "6225", "2005"],
  );
  const { errors } = await rulesOf(`module(load="mmsequence") action(type="mmsequence" from="5" to="5") ${to("out")}`);
  t.regex(errors[0], /to must be greater than from/);
});

test("mmanon masks each kind of address, and leaves other numbers", async (t) => {
  const check = async (parameters, cases) => {
    const send = await modifier(t, "mmanon", parameters);
    for (const [text, masked = text] of cases) t.is(send(text).message.msg, masked);
  };
  await check("", [
    ["[198.51.100.23]:80 01.002.3.04", "[198.51.0.0]:80 1.2.0.0"],
    ["1.2.3 1.2.3.256 1.2.3.4444 09:00:01 aa:bb:cc:dd:ee:ff 1::12345"],
    ["2001:DB8:12:34:56:78:9a:bc fe80::1%eth0", "2001:db8:0:0:0:0:0:0 fe80:0:0:0:0:0:0:0%eth0"],
    ["from 2001:db8:5::1: reset", "from 2001:db8:0:0:0:0:0:0: reset"],
    ["64:ff9b::10.1.2.3", "64:ff9b:0:0:0:0:0.0.0.0"],
  ]);
  await check('ipv4.bits="4" ipv6.bits="8" embeddedIPv4.bits="8"', [
    ["10.1.2.255 1::1ff:54321 ::ffff:10.1.2.3", "10.1.2.240 1:0:0:0:0:0:0:100:54321 0:0:0:0:0:ffff:10.1.2.0"],
  ]);
  await check('mode="simple" ipv4.bits="12" replacementChar="*" ipv6.enable="off"', [
    ["10.1.12.123 2001:db8::1", "10.1.**.*** 2001:db8::1"],
  ]);
  await check('ipv4.enable="off" ipv6.bits="500"', [["10.1.2.3 1::1", "10.1.2.3 0:0:0:0:0:0:0:0"]]);
  t.is((await modifier(t, "mmanon"))("<13>192.0.2.1 app: 10.1.2.3").message.raw, "<13>192.0.2.1 app: 10.1.0.0");
});

test("mmanon's random modes keep the high bits, and only the consistent one repeats", async (t) => {
  const words = async (mode) => {
    const send = await modifier(t, "mmanon", `ipv6.anonMode="${mode}" ipv4.mode="${mode}"`);
    return send("2001:db8::1 2001:DB8:0::1 2001:db8::2 10.1.2.3").message.msg.split(" ");
  };
  const [random, consistent] = [await words("random"), await words("random-consistent")];
  t.not(random[0], random[1]);
  t.is(consistent[0], consistent[1]);
  t.not(consistent[0], consistent[2]);
  for (const masked of [random, consistent]) t.regex(masked.join(" "), /^(2001:db8(:[\da-f]+){6} ){3}10\.1\.\d+\.\d+$/);
});
