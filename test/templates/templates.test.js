import test from "ava";
import { BUILT_IN_TEMPLATE_NAMES } from "../../dist/templates/built-in.js";
import { legacyTemplate } from "../../dist/templates/definition.js";
import { catalogOf, constant, define, messageWith, parse, property, render } from "./support.js";

const field = (name, outName, values) => property(name, { format: "jsonf", outName, ...values });
const skipped = (outName) => field("$!none", outName, { onEmpty: "skip" });

test("a template's escaping applies to properties and not to constants", (t) => {
  const message = messageWith(`'"\\`);
  t.is(render("'%msg%'", message, { "option.sql": true }), `'\\'"\\\\'`);
  t.is(render("'%msg%'", message, { "option.stdsql": true }), `'''"\\'`);
  t.is(render('"%msg%"', message, { "option.json": true }), `"'\\"\\\\"`);
  const template = catalogOf([define("/var/%hostname%/%procid%", { "option.sql": true })]).get("t", {
    escape: (value) => `<${value}>`,
  });
  t.is(template.render(message), "/var/<web1>/<77>");
  t.is(template.constantPrefix, "/var/");
});

test("JSON fields have types", (t) => {
  const typed = (dataType, text, onEmpty) =>
    render([field("msg", "v", { dataType, onEmpty })], messageWith(text)).slice(4);
  t.deepEqual(
    ["-7", "007", "1.5", ""].map((text) => typed("auto", text)),
    ["-7", '"007"', '"1.5"', '""'],
  );
  t.deepEqual(
    ["", "0", "no"].map((text) => typed("bool", text)),
    ["false", "false", "true"],
  );
  t.deepEqual([typed("number", ""), typed("number", "1.5"), typed("number", "", "null")], ["0", "1.5", "null"]);
});

test("option.jsonf puts commas only between the members that are there", (t) => {
  const object = (...parts) => render(parts, messageWith("x"), { "option.jsonf": true });
  const version = constant("1", { outName: "v", format: "jsonf" });
  t.is(object(skipped("a"), field("msg"), skipped("b"), version, skipped("c")), '{"msg":"x", "v": "1"}\n');
  t.is(object(skipped("a"), field("msg", 'q"', { onEmpty: "skip" })), '{"q\\"":"x"}\n');
  t.is(object(skipped("a")), "{}\n");
});

test("option.jsonftree nests dotted names", (t) => {
  const parts = [
    field("hostname", "host.name"),
    field("msg", "message"),
    field("procid", "host.process.pid", { dataType: "number" }),
    constant("1", { outName: "host.v", format: "jsonf" }),
    skipped("gone.deep.x"),
    field("msgid", "message.id"),
  ];
  t.deepEqual(JSON.parse(render(parts, messageWith("x"), { "option.jsonftree": true })), {
    host: { name: "web1", process: { pid: 77 }, v: "1" },
    message: "x",
    "message.id": "ORDER",
  });
});

test("constants and $template undo their escapes, and no text becomes code", (t) => {
  const message = messageWith("it's");
  t.is(render([constant("\\x41\\n\\\\\\q%msg%")], message), "A\n\\\\q%msg%");
  t.is(render('"+process.exit(1)+"`\\%$!a"]+b%', message), '"+process.exit(1)+"`\\');
  const legacy = legacyTemplate(String.raw` t , "\65\%\"%msg:R:\(i\)t.s--end%\n", STDSQL # note`);
  t.is(catalogOf([legacy]).get("t").render(message), "A%\"it''s\n");
  t.deepEqual(
    legacyTemplate("t,=RSYSLOG_FileFormat").parts,
    define(undefined, { type: "plugin", plugin: "RSYSLOG_FileFormat" }).parts,
  );
});

test("each fault is named", (t) => {
  const faults = [
    [() => define("%hostnme%"), /no property "hostnme"/],
    [() => define("100%% sure"), /must begin a property/],
    [() => define("%msg:R,ERE:(--end%"), /regular expression for "msg" is invalid/],
    [() => define("%msg:R:a%"), /must end with --end/],
    [() => define("%msg:F,x:1%"), /decimal delimiter code/],
    [() => define([]), /needs property\(\) or constant\(\)/],
    [() => define("x", { "option.sql": true, "option.json": true }), /exclude each other/],
    [() => define(undefined, { type: "subtree", subtree: "msg" }), /must name a variable/],
    [() => define(undefined, { type: "plugin", plugin: "x" }), /no template plugin "x"/],
    [() => property("msg", { "position.from": 5, "position.to": 2 }), /lies before/],
    [() => property("msg", { "field.number": 1, "regex.expression": "a" }), /exclude each other/],
    [() => constant("x", { format: "jsonf" }), /needs an outname/],
    [() => legacyTemplate("no comma"), /takes a name, a comma/],
    [() => catalogOf().get("RSYSLOG_FileFromat"), /did you mean "RSYSLOG_FileFormat"/],
  ];
  for (const [make, message] of faults) t.throws(make, { message });
});

test("a faulty option is reported, and the rest of the template runs", (t) => {
  const faults = [];
  const definition = define("%msg:::upercase,csv,json%", {}, (fault) => faults.push(fault.message));
  t.is(catalogOf([definition]).get("t").render(messageWith("x")), '"x"');
  t.deepEqual(faults, [
    'there is no property option "upercase"',
    "the property options csv and json exclude each other",
  ]);
});

test("the built-in templates", (t) => {
  const catalog = catalogOf();
  const message = parse("<38>Mar  7 09:00:01 web1 sshd[8]:it's in");
  const expected = {
    RSYSLOG_FileFormat: "2026-03-07T09:00:01+00:00 web1 sshd[8]: it's in\n",
    RSYSLOG_TraditionalForwardFormat: "<38>Mar  7 09:00:01 web1 sshd[8]: it's in",
    RSYSLOG_SyslogProtocol23Format: "<38>1 2026-03-07T09:00:01+00:00 web1 sshd 8 - - it's in\n",
    " StdUsrMsgFmt": " sshd[8]:it's in\n\r",
    LOGWEIR_Raw: message.raw,
    LOGWEIR_RFC3164: "<38>Mar  7 09:00:01 web1 sshd[8]: it's in",
    LOGWEIR_RFC5424: "<38>1 2026-03-07T09:00:01+00:00 web1 sshd 8 - - it's in",
  };
  for (const [name, text] of Object.entries(expected)) t.is(catalog.get(name).render(message), text);
  t.regex(
    catalog.get("RSYSLOG_StdPgSQLFmt").render(message),
    /values \('it''s in', 4, 'web1', 6, '2026-03-07 09:00:01'/,
  );
  t.is(catalog.get("RSYSLOG_PerSourceKey").render(message), "web1");
  for (const name of BUILT_IN_TEMPLATE_NAMES.filter((one) => !one.endsWith("NoMsg") && one !== "RSYSLOG_PerSourceKey"))
    t.regex(catalog.get(name).render(message), /s in|^192\.0\.2\.1$/, name);
  const empty = parse("<38>Mar  7 09:00:01 web1 a:");
  t.true(catalog.get("RSYSLOG_FileFormat").render(empty).endsWith("a: \n"));
  t.true(catalog.get("RSYSLOG_SysklogdFileFormat").render(empty).endsWith("a:\n"));
});

test("a quote in a regular expression does not end a $template", (t) => {
  const template = legacyTemplate('t,"%msg:R,ERE,1,BLANK:"([^"]*)"--end%\\n",sql');
  t.is(catalogOf([template]).get("t").render(messageWith('user="o\'brien"')), "o\\'brien\n");
});

test("a JSON field is named after its variable as in rsyslog", (t) => {
  const names = ["$!A!b", "$.A", "$/A"];
  const message = messageWith("x");
  t.is(render(names.map((name) => `%${name}:::jsonf%`).join(""), message), '"a!b":"""a":"""$/a":""');
  t.is(
    render(
      names.map((name) => property(name, { format: "jsonf" })),
      message,
    ),
    '"a!b":"""$.a":"""$/a":""',
  );
});

test("a recurring template gives what a plain one does, however many texts come", (t) => {
  const catalog = catalogOf([define("/%syslogseverity%/%msg:F,32:1%%msg:F,32:2%.log")]);
  const [plain, recurring] = [catalog.get("t"), catalog.get("t", { recurring: true })];
  const texts = ["a bc", "ab c", " ", "x".repeat(300), ...Array.from({ length: 9000 }, (_, n) => `${n % 7} ${n}`)];
  const messages = [...texts, ...texts].map((text) => messageWith(text));
  t.is(messages.map(recurring.render).join(), messages.map(plain.render).join());
  t.is(recurring.render(messages[0]), "/5/abc.log");
});

test("the file formats keep a line feed that ends the text", (t) => {
  for (const name of ["RSYSLOG_FileFormat", "RSYSLOG_TraditionalFileFormat"]) {
    t.true(catalogOf().get(name).render(messageWith("text\n")).endsWith(" text\n\n"));
  }
});
