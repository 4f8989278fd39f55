import test from "ava";
import { likeNewerRsyslog } from "../support/messages-side-by-side.js";
import { rulesOf, to } from "../support/rules.js";

async function rules(t, text) {
  const compiled = await rulesOf(text);
  t.deepEqual(compiled.errors, []);
  return compiled;
}

const HEAD = "<13>Mar  3 10:15:02 h";

test("mmleefparse reads what rsyslog reads", (t) => {
  const format = "%parsesuccess%|%$!%|%$.%";
  const leef = (parameters) => `action(type="mmleefparse" ${parameters})`;
  const prologue = 'global(parser.escapeControlCharactersOnReceive="off") module(load="mmleefparse")';
  return likeNewerRsyslog(t, "mmleefparse", prologue, {
    usual: {
      rules: leef(""),
      format,
      texts: [
        "LEEF:1.0|V|P|1.2|ev|a=1\tb=two words\tc=\td",
        "LEEF:2.0|V|P|1.2|ev|a=1\tb=2",
        "LEEF:1.0|V\\|x|P\\\\|1\\t2\\=|e\\qv|a=1\\\tb=2\tk\\=x=y=z\tn=a\\nb\\\\e\\|f\\q\tp=\\\\\tz=\\",
        "LEEF:1.0|V|P|1.2|ev|",
        "LEEF:1.0|V|P|1.2|ev",
        "LEEF:1.0|V|P|1.2|",
        "LEEF:1.0|V|P|1.2",
        "LEEF:1.0|V|P|",
        "LEEF:1.0|V|P",
        "LEEF:|||||a=\xe9",
        "LEEF:",
        "LEEF: 1.0| V |P|1|e| a = 1 \t\t=x\tA=2\ta=3\t b=4\t \t",
        "leef:1.0|V|P|1.2|ev|a=1",
        "t: nothing",
      ].map((text) => `${HEAD} ${text}`),
    },
    strict: {
      rules: `set $!leef!old = 1; ${leef('container="!leef" delimiter="|" useRawMsg="off" searchCookie="off"')}`,
      format,
      texts: [" LEEF:1.0|V|P|1.2|ev|a=1|b=2\\|3|", "   LEEF:1.0|V|P|1|ev| a=1", " x LEEF:1.0|V|P|1|ev|a=1", ""].map(
        (text) => `${HEAD} t:${text}`,
      ),
    },
    bare: {
      rules: leef('container="$.x" cookie="" delimiter="\\\\t"'),
      format,
      texts: ["x1.0|V|P|1.2|ev|a=1\tb=2", "  x1.0|V|P|1.2|ev|a=1"],
    },
    window: {
      rules: leef('searchWindow="8"'),
      format,
      texts: ["abc", "abcd", "          ab"].map((start) => `${start}LEEF:1.0|V|P|3|ev|a=1`),
    },
  });
});

test("mmleefparse takes an escaped tab for a tab, and the delimiter that LEEF 2.0 names", async (t) => {
  const { send } = await rules(t, `module(load="mmleefparse") action(type="mmleefparse") ${to("out")}`);
  for (const rest of ["a=1#011b=2", "^|a=1^b=2", "x5E|a=1^b=2", "0x09|a=1#011b=2", "#011|a=1#011b=2", "|a=1\tb=2"])
    t.deepEqual(JSON.parse(send(`LEEF:2.0|V|P|1|ev|${rest}`).json).fields, { a: "1", b: "2" }, rest);
  const { errors } = await rulesOf('module(load="mmleefparse") action(type="mmleefparse" delimiter="ab")');
  t.regex(errors[0], /single character/);
});

test("mmtaghostname replaces the tag and the host name", async (t) => {
  const config = (parameters) =>
    `global(localHostname="front") module(load="mmtaghostname")
     set $!before = $programname; action(type="mmtaghostname" ${parameters}) set $!after = $programname; ${to("out")}`;
  const both = (await rules(t, config('tag="shop[1]:" forceLocalHostname="on"'))).send();
  t.deepEqual([both.message.hostname, both.message.tag], ["front", "shop[1]:"]);
  t.is(both.json, '{"before":"app","after":"shop"}');
  t.like((await rules(t, config(""))).send().message, { hostname: "web1", tag: "app:" });
});

test("mmcount counts by severity, by value, or one value", async (t) => {
  const counts = async (parameters, texts) => {
    const { send } = await rules(
      t,
      `module(load="mmcount") if $msg != "none" then set $!code = $msg;
       action(type="mmcount" appName="app" ${parameters}) ${to("out")}`,
    );
    return texts.map((text) => JSON.parse(send(text).json)?.mmcount ?? "-").join("");
  };
  const [error, other] = ["<11>Mar  7 09:00:01 web1 app[1]:a", "<13>Mar  7 09:00:01 web1 other:a"];
  t.is(await counts("", ["a", error, "b", other, error, "c"]), "112-23");
  t.is(await counts('key="!code"', ["a", "b", "a", "none", other, "a"]), "112--3");
  t.is(await counts('key="!code" value="b"', ["a", "b", "a", "b"]), "-1-2");
  const many = Array.from({ length: 1100 }, (_, index) => `${index}`.padEnd(8000));
  t.is((await counts('key="!code"', [...many, many[0], many.at(-1)])).slice(-2), "12");
});

test("omruleset is a call", async (t) => {
  const start = `$ModLoad omruleset\nruleset(name="Inner") { set $!seen = 1; ${to("inner")} }\n`;
  const { send } = await rules(
    t,
    `${start}$ActionOmrulesetRulesetName inner\n:msg, contains, "error" :omruleset:\n& /next\n${to("last")}`,
  );
  t.like(send("an error"), { reached: ["inner", "next", "last"], json: '{"seen":1}' });
  t.deepEqual(send("fine").reached, ["last"]);
  t.regex((await rulesOf(`${start}*.* :omruleset:\n`)).errors[0], /ruleset/);
  t.deepEqual((await rulesOf(`${start}$ActionOmrulesetRulesetName nope\n*.* :omruleset:\n`)).errors, [
    'there is no ruleset "nope"',
  ]);
  const { diagnostics } = await rules(t, `${start}action(type="omruleset" ruleset="inner" queue.size="5")`);
  t.regex(diagnostics[0].message, /queue\.size cannot apply/);
});

test("check warns where a stop behind omruleset keeps a message from the caller's later rules", async (t) => {
  const warningsOf = async (head) => {
    const { diagnostics } = await rules(
      t,
      `$ModLoad omruleset\nruleset(name="Deep" ${head}) { if $msg contains "noise" then stop ${to("deep")} }
       ruleset(name="Inner") { call deep }\n$ActionOmrulesetRulesetName inner\n*.* :omruleset:\n${to("last")}`,
    );
    return diagnostics.map(({ message }) => message).filter((message) => message.includes("omruleset is a call"));
  };
  t.regex((await warningsOf("")).join(), /a message that "Inner" stops does not reach the rules after/);
  t.deepEqual(await warningsOf('queue.type="LinkedList"'), []);
});
