import test from "ava";
import { parseJson } from "../../dist/message/json-text.js";
import { catalogOf, define, messageWith, parse, property, render } from "./support.js";

function check(t, message, rows) {
  for (const [content, expected] of rows) t.is(render(content, message), expected, JSON.stringify(content));
}

test("message properties", (t) => {
  check(t, parse("<22>Mar  7 09:00:02 mx1 postfix/smtpd[90]: hi"), [
    ["%pri% %PRI-text% %syslogfacility%/%syslogfacility-text% %syslogpriority%", "22 mail.info 2/mail 6"],
    ["%source% %programname% %app-name% %procid% %msgid% %structured-data%", "mx1 postfix postfix 90 - -"],
    ["%fromhost% %fromhost-ip% %inputname% %$myhostname% %iut% %protocol-version%", "peer 192.0.2.1 imudp here 1 0"],
    ["%$bom%%rawmsg-after-pri:1:6%|%timegenerated%|%parsesuccess%", "\xef\xbb\xbfMar  7|Mar 10 12:00:00|FAIL"],
  ]);
  check(t, parse("<999>x"), [["%pri% %pri-text% %app-name%", "invld invld.debug -"]]);
  check(t, parse("<14>h caf\xc3\xa9[1]: x"), [["%programname%", "caf\xc3\xa9"]]);
  const slashes = catalogOf([], { "parser.permitSlashInProgramName": true });
  t.is(slashes.property("programname")(parse("<14>h a/b[1]: x")), "a/b");
  t.throws(() => slashes.property("hostnmae"), { message: /did you mean "hostname"/ });
});

test("a message keeps its uuid, and jsonmesg holds every field", (t) => {
  const message = messageWith("hi");
  t.regex(render("%uuid% %uuid%", message), /^([0-9A-F]{32}) \1$/);
  t.like(JSON.parse(render("%jsonmesg%", message)), {
    msg: "hi",
    pri: "165",
    procid: "77",
    uuid: message.uuid,
    "$!": null,
  });
});

test("system properties show the clock", (t) => {
  const before = Math.floor(Date.now() / 1000);
  const [seconds, rest] = render("%$now-unixtimestamp%|%$now-utc% %$hhour% %$qhour% %$uptime%", messageWith("")).split(
    "|",
  );
  t.true(Number(seconds) >= before && Number(seconds) <= Date.now() / 1000);
  t.regex(rest, /^\d{4}-\d\d-\d\d 0[01] 0[0-3] \d+$/);
});

test("variables", (t) => {
  const message = messageWith("");
  check(t, message, [["[%$!%%$.a%%$/a%]%$!all-json%", "[]{}"]]);
  message.variables = parseJson('{"User":{"id":7,"home":"/h"}}');
  check(t, message, [
    ["%$!user!ID% %$!user% %$!all-json-plain%", '7 { "id": 7, "home": "\\/h" } {"User":{"id":7,"home":"\\/h"}}'],
    ["%$!User!id:::jsonf%", '"user!id":"7"'],
  ]);
  const exact = (options) => catalogOf([define("%$!User!id%", options)], { "variables.caseSensitive": true }).get("t");
  t.deepEqual([exact({}).render(message), exact({ "option.caseSensitive": true }).render(message)], ["", "7"]);
  t.is(render(undefined, message, { type: "subtree", subtree: "$!User" }), '{ "id": 7, "home": "\\/h" }');
});

test("positions", (t) => {
  const cut = (from, to, more) => [property("msg", { "position.from": from, "position.to": to, ...more })];
  check(t, messageWith("abcdef"), [
    ["%msg:2:4%|%msg:4:2%|%msg:5:$%|%msg:3%|%msg:7:9%", "bcd|bcd|ef|abc|"],
    ["%msg:5:8:fixed-width%|%msg:7:8:fixed-width%|%msg:2:$:fixed-width%", "ef  ||bcdef"],
    ["%msg:1:2:pos-end-relative%", "ef"],
    [cut(2, -1), "bcde"],
    [cut(3, -30), ""],
    [cut(3, 2, { "position.relativeToEnd": true }), "de"],
    [cut(30, 1, { "position.relativeToEnd": true }), "abcdef"],
  ]);
});

test("fields and regular expressions", (t) => {
  check(t, messageWith("a1,,b22  c333"), [
    ["%msg:F,44:2%|%msg:F,44,2:3,3:uppercase%|%msg:F,32+:2%", "|22|c333"],
    ["%msg:F,44:0%|%msg:F:2:lowercase,csv%", "**FIELD NOT FOUND**|**FIELD NOT FOUND**"],
    ["%msg:F:2:jsonf%", '"msg":"**FIELD NOT FOUND**"'],
    ["%msg:R:b\\(2*\\)--end%|%msg:R,ERE,1,DFLT,2:[a-z]([0-9]+)--end%|%msg:R,ERE,1,ZERO:(z)?a--end%", "b22|333|"],
    ["%msg:R:z--end:lowercase%|%msg:R,ERE,0,BLANK:z--end%|%msg:R,ERE,0,ZERO:z--end%", "**no match**||0"],
    [[property("msg", { "regex.expression": "z", "regex.noMatchMode": "FIELD", "position.to": 2 })], "a1"],
  ]);
});

test("options, in rsyslog's order", (t) => {
  check(t, messageWith('A/\xe9 \x1b"\\n\n'), [
    ["%msg:::lowercase,drop-cc,secpath-drop%", 'a\xe9 "\\n'],
    ["%msg:::drop-cc,escape-cc,drop-last-lf%", 'A/\xe9 #027"\\n#010'],
    ["%msg:::compressspace,space-cc,csv%", '"A/\xe9 ""\\n "'],
    ["%msg:::drop-last-lf,json%", 'A\\/\xe9 \\u001B\\"\\\\n'],
    ["%msg:::jsonfr:m%", '"m":"A\\/\xe9 \\u001B\\"\\n\\n"'],
    ["[%msg:::sp-if-no-1st-sp%][%msg:4:$:sp-if-no-1st-sp%][%$!none:::sp-if-no-1st-sp%]", "[ ][][]"],
  ]);
  const secured = ["", ".", "..", "./.", "../x"].map((text) => render("%msg:::secpath-drop%", messageWith(text)));
  t.deepEqual(secured, ["_", "_", "_.", "_.", "..x"]);
});

test("dates", (t) => {
  const dates = (time, options) =>
    render(
      options
        .split(" ")
        .map((option) => `%timereported:::date-${option}%`)
        .join("|"),
      messageWith("", time),
    );
  const time = "2021-03-07T00:30:01.5+05:45";
  t.is(
    dates(time, "rfc3164 rfc3164-buggyday mysql pgsql"),
    "Mar  7 00:30:01|Mar 07 00:30:01|20210307003001|2021-03-07 00:30:01",
  );
  t.is(dates(time, "year month day hour minute second subseconds unixtimestamp"), "2021|03|07|00|30|01|5|1615056301");
  t.is(dates(time, "tzoffsdirection tzoffshour tzoffsmin wday wdayname ordinal week"), "+|05|45|0|Sun|066|11");
  t.is(dates(time, "utc,date-rfc3339 utc,date-wdayname"), "2021-03-06T18:45:01.500000+00:00|Sat");
  t.is(
    dates("2021-01-01T23:59:59Z", "tzoffsdirection subseconds ordinal week iso-week iso-week-year"),
    "+|0|001|01|53|2020",
  );
  t.is(dates("2019-12-30T12:00:00-03:30", "tzoffsdirection tzoffshour iso-week iso-week-year"), "-|03|01|2020");
});
