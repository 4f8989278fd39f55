import test from "ava";
import { rulesOf, to } from "../support/rules.js";

const range = (length) => Array.from({ length }, (_, index) => index);

test("property filters", async (t) => {
  const { send } = await rulesOf(`
    set $!a = 5;
    :msg, contains, "disk" ${to("contains")}
    :msg, !startswith, "disk" ${to("not-start")}
    :programname, isequal, "app" ${to("equal")}
    :msg, isempty, "" ${to("empty")}
    :msg, regex, "a+b" ${to("basic")}
    :msg, ereregex, "a+b" ${to("extended")}`);
  t.deepEqual(send("disk a+b").reached, ["contains", "equal", "basic"]);
  t.deepEqual(send("<13>web1 other:aab").reached, ["not-start", "extended"]);
  t.deepEqual(send("").reached, ["not-start", "equal", "empty"]);
});

test("a copy of a tree does not follow the original, and globals outlive the message", async (t) => {
  const { send } = await rulesOf(`
    set $!a!x = 1; set $!b = $!a; set $!a!x = 2; set $!a = "ignored";
    set $!c!y = 1; reset $!c = $/last; unset $!b!gone;
    reset $/last = $!b; set $!b!x = $msg; ${to("out")}`);
  t.is(send("one").json, '{"a":{"x":2},"b":{"x":"one"},"c":""}');
  t.is(send("two").json, '{"a":{"x":2},"b":{"x":"two"},"c":{"x":1}}');
});

test("an assignment keeps what its own expression parsed", async (t) => {
  const { send } = await rulesOf(`set $!result = parse_json($msg, "\\$!doc"); ${to("out")}`);
  t.is(send('{"a":1}').json, '{"doc":{"a":1},"result":0}');
});

test("foreach walks a snapshot, unsets its variable and can stop", async (t) => {
  const { send } = await rulesOf(`
    set $.ok = parse_json($msg, "\\$.all");
    foreach ($!item in $.all) do {
      set $.all!more = 1;
      set $!seen = $!seen & "|" & $!item;
      if $!item == "halt" then stop
    }
    ${to("after")}`);
  t.is(send('[1,null,"x"]').json, '{"seen":"|1||x"}');
  t.is(send('{"k":2}').message.variables.get("seen"), '|{ "key": "k", "value": 2 }');
  t.is(send('"text"').json, "null");
  t.deepEqual(send('["halt"]').reached, []);
});

test("a called ruleset shares the message and can stop it", async (t) => {
  const { send, notices } = await rulesOf(`
    ruleset(name="App_One") { ${to("one")} }
    ruleset(name="app_two") { call App_One stop }
    call_indirect "app_" & $msg;
    ${to("after")}`);
  t.deepEqual(send("ONE").reached, ["one", "after"]);
  t.deepEqual(send("two").reached, ["one"]);
  t.deepEqual(send("three").reached, ["after"]);
  t.deepEqual(notices, ['call_indirect found no ruleset "app_three", so the call was skipped']);
});

test("a rule in a run of like tests sees what an earlier one changed", async (t) => {
  const { send } = await rulesOf(`module(load="mmanon")
    if $msg contains "never" then ${to("never")}
    if $msg contains "10.1.2.3" then action(type="mmanon")
    if $msg contains "10.1.2.3" then ${to("plain")}
    if $msg contains "10.1.0.0" then ${to("masked")}
    if $msg contains "x" then ${to("x")} else ${to("no-x")}`);
  t.deepEqual(send("10.1.2.3").reached, ["masked", "no-x"]);
  t.deepEqual(send("other").reached, ["no-x"]);
});

test("ten thousand rules, and an else-if chain as long, keep their order", async (t) => {
  const rules = range(10_000).map((index) => `if $msg contains "(${index})" then set $!n = $!n & " ${index}";`);
  const chain = range(10_000).map((index) => `if $.last == ${index} then set $!arm = ${index};`);
  const { send, errors } = await rulesOf(
    `${rules.join("\n")} if $msg contains "halt" then stop
     set $.last = $programname; ${chain.join(" else ")} else ${to("none")}`,
  );
  t.deepEqual(errors, []);
  t.is(send("<13>web1 9999: (9999) (0) (5000)").json, '{"n":" 0 5000 9999","arm":9999}');
  t.deepEqual(send("other").reached, ["none"]);
  t.deepEqual(send("halt").reached, []);
});

test("recursion is cut off with a notice, and the message goes on", async (t) => {
  const { send, notices } = await rulesOf(`
    ruleset(name="again") { set $!depth = $!depth + 1; if $!depth < $msg then call again }
    ruleset(name="twice") { if $msg == "0" then { call twice call twice } }
    call again call twice ${to("after")}`);
  t.is(send("3").json, '{"depth":3}');
  t.deepEqual(notices, []);
  const deep = send("5000");
  t.deepEqual([deep.json, deep.reached], ['{"depth":100}', ["after"]]);
  t.deepEqual(send("0").reached, ["after"]);
  t.regex(notices[0], /"again" was skipped: calls nest more than 100 deep/);
  t.regex(notices[1], /more than \d+ calls and foreach rounds/);
});

test("nested loops over a long array end", async (t) => {
  const { send, notices } = await rulesOf(`
    set $.ok = parse_json($msg, "\\$.all");
    foreach ($.a in $.all) do { foreach ($.b in $.all) do { foreach ($.c in $.all) do { continue } } }
    ${to("after")}`);
  t.deepEqual(send(`[${range(1500)}]`).reached, ["after"]);
  t.regex(notices[0], /the rest were skipped/);
});

test("texts stop growing", async (t) => {
  const { send, notices, state } = await rulesOf(`
    template(name="twice" type="string" string="%$/c%%$/c%x")
    set $/a = $/a & $/a & "x";
    set $/b = wrap(replace($/b & "x", "x", $/a), $/a);
    set $/c = exec_template("twice");
    ${to("out")}`);
  for (const _ of range(40)) send();
  t.deepEqual(
    ["a", "b", "c"].map((name) => state.variables.get(name).length),
    [2 ** 20, 2 ** 20, 2 ** 20],
  );
  t.regex(notices[0], /was cut at 1048576 bytes/);
});

test("trees stop growing in depth, by doubling, and by gathering keys", async (t) => {
  for (const rule of [
    "reset $/t!x = $/t;",
    "reset $/t!x = $/t; reset $/t!y = $/t;",
    'set $.ok = parse_json($msg, "\\$/");',
    'set $.ok = parse_json(wrap($msg, "\'"), "\\$/" & field($msg, 34, 2));',
  ]) {
    const { send, notices } = await rulesOf(`${rule} ${to("out")}`);
    for (let index = 0; index < 300 && notices.length === 0; index++) send(`{"k${index}":"${"x".repeat(7000)}"}`);
    t.regex(notices[0] ?? "", /a variable was not set/, rule);
  }
});

test("a new variable takes the place of one that was unset, as in rsyslog", async (t) => {
  for (const [steps, order] of [
    ["abc-a-bxy", "xyc"],
    ["abc-b-axyz", "xycz"],
    ["abc-cx-zy", "abxy"],
    ["abcd-a-dc-cxyzw", "xbyzw"],
  ]) {
    const rules = await rulesOf(
      steps.replace(/(-?)(\w)/g, (_, minus, key) => (minus ? `unset $!${key};` : `set $!${key} = 1;`)),
    );
    t.is(Object.keys(JSON.parse(rules.send().json)).join(""), order, steps);
  }
});
