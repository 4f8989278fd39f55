import test from "ava";
import fc from "fast-check";
import { likeNewerRsyslog } from "../support/messages-side-by-side.js";
import { runs } from "../support/property.js";
import { rulesOf, to } from "../support/rules.js";

const MODULES = 'module(load="pmsnare") module(load="pmaixforwardedfrom") module(load="pmcisconames")';
const format = "%pri%|%hostname%|%syslogtag%|%msg%|%rawmsg%";
const chain = (name) => `parser=["${name}", "rsyslog.rfc5424", "rsyslog.rfc3164"]`;
const TIME = "Mar  3 10:15:02";
const EVENT = "1\tSecurity\t5\tMon Mar 03\t4624 x";

const SNARE = [
  ...["MSWinEventLog\t", "LinuxKAudit\t", "mswineventlog\t", "Other\t", "MSWinEventLogX\t"].flatMap((tag) => [
    `<13>host1\t${tag}${EVENT}`,
    `<13>${TIME} host1 ${tag}${EVENT}`,
  ]),
  ...["1", "1234567", "12345678", "12345678901234"].map((text) => `<13>h\tMSWinEventLog\t${text}`),
  ...["<13>\t", "host1\t", "<13>caf\xe9$1\t", `<13>${TIME} host1\t`, "<13>Mar 3 10:15:02 host1 ", `<13> ${TIME} host1 `]
    .concat([`<13>${TIME} `, "<13>2026-03-03T10:15:02Z host1 ", "<13>1 2026-03-03T10:15:02Z host1 "])
    .map((head) => `${head}MSWinEventLog\t${EVENT}`),
];

test("pmsnare, pmaixforwardedfrom and pmcisconames mend what rsyslog mends", (t) =>
  likeNewerRsyslog(t, "repairing-parsers", MODULES, {
    snare: { head: chain("rsyslog.snare"), format, texts: SNARE },
    aix: {
      head: chain("rsyslog.aixforwardedfrom"),
      format,
      texts: [
        ...["aix1: sshd[1]: hello", "aix1 sshd[1]: hello", "aix1:sshd: hello", "aix1", "aix1:", ": x y", "a: From b: c"]
          .flatMap((rest) => [`Message forwarded from ${rest}`, `From ${rest}`])
          .concat(["message FORWARDED from a: b: c", "From a:", "From a:b", "From a: b", "Fromage a: b c"])
          .map((rest) => `<13>${TIME} ${rest}`),
        `<13>  ${TIME} From aix1: sshd[1]: hello`,
        "<13>Mar 3 10:15:02 Message forwarded from aix1: sshd[1]: hello",
      ],
    },
    cisco: {
      head: chain("rsyslog.cisconames"),
      format,
      texts: [
        ...[TIME, `  ${TIME}`, "Mar 03 2026 10:15:02", `${TIME} 2026`, "Mar 3 10:15:02", `${TIME}.123`, `${TIME}:`].map(
          (time) => `<13>${time} fw1 : %ASA-4-106023: refused`,
        ),
        ...["fw1 : ASA-4-106023: refused", "fw1: %ASA-4-106023: refused", " : %ASA-4-106023: refused", "f : %A"]
          .concat(["f : %A34567890123", "f : %A345678901234", "a-long-name-and-nothing-else"])
          .map((rest) => `<13>${TIME} ${rest}`),
      ],
    },
  }));

for (const [name, setting] of Object.entries({
  plain: 'parser.escapeControlCharacterTab="off"',
  "c-style": 'parser.escapeControlCharactersCStyle="on"',
  prefix: 'parser.controlCharacterEscapePrefix="^"',
})) {
  test(`pmsnare finds tabs under ${setting}`, (t) =>
    likeNewerRsyslog(
      t,
      `pmsnare-${name}`,
      `global(${setting}) ${MODULES} parser(name="own" type="pmsnare" ${setting})`,
      {
        global: { head: chain("rsyslog.snare"), format, texts: SNARE.slice(0, 8) },
        instance: { head: chain("own"), format, texts: SNARE.slice(0, 8) },
      },
    ));
}

test("the mending parsers change only the header, and mmleefparse takes any text", async (t) => {
  const { send } = await rulesOf(`${MODULES} module(load="mmleefparse")
    $RulesetParser rsyslog.snare\n$RulesetParser rsyslog.aixforwardedfrom\n$RulesetParser rsyslog.cisconames
    action(type="mmleefparse") ${to("out")}`);
  const pieces = [`${TIME} `, ..."From |h| |:| : %|#011|MSWinEventLog|LEEF:|2.0|=|\\|$1|\xff".split("|"), "|"];
  const tail = " and the text, which is long enough for all three to look at";
  const holds = (parts) => {
    const { message, reached } = send(`<13>${parts.join("")}${tail}`);
    return reached.length === 1 && message.raw.startsWith("<13>") && message.raw.endsWith(tail);
  };
  t.notThrows(() =>
    fc.assert(fc.property(fc.array(fc.constantFrom(...pieces), { size: "medium" }), holds), runs(1000)),
  );
});
