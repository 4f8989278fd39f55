import { asBytes, type Bytes } from "../../message/bytes.js";
import { Facility, priorityOf, Severity } from "../../message/priority.js";
import { defineInput } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { Reporter } from "./reporter.js";

/** A legacy flag that chooses a format. */
function formatFlag(name: string, format: string): p.Directive {
  return { name, convert: (text: Bytes) => asBytes(p.parseFlag(text) ? format : "legacy") };
}

const PUSH_OPTIONS = `labels timeout.ms label.instance label.job label.name label.origin batch.maxBytes batch.maxSeries
  tls.caFile tls.certFile tls.keyFile tls.insecureSkipVerify`;

const pushParameters: Record<never, never> = {
  "push.url": p.unsupported("Statistics are not pushed; let Prometheus or vmagent scrape the module prometheus."),
  ...Object.fromEntries(PUSH_OPTIONS.split(/\s+/).map((name) => [`push.${name}`, p.noEffect("It concerns push.url.")])),
};

export default defineInput({
  name: "impstats",
  help: "Reports the daemon's counters at an interval, under rsyslog's names.",
  moduleParameters: {
    interval: p.integer({
      default: 300,
      min: 1,
      legacy: ["PStatInterval", "PStatsInterval"],
      help: "Seconds between reports.",
    }),
    facility: p.facility({ default: Facility.syslog, legacy: "PStatFacility", help: "The facility of the reports." }),
    severity: p.severity({ default: Severity.info, legacy: "PStatSeverity", help: "Their severity." }),
    format: p.choice(
      "legacy",
      "json",
      "json-elasticsearch",
      "cee",
      "prometheus",
      "zabbix",
    )({
      default: "legacy",
      legacy: [formatFlag("PStatJSON", "json"), formatFlag("PStatCEE", "cee")],
      help: "The form of each line. json-elasticsearch writes ! for the dots in names. zabbix is one line for the whole report.",
    }),
    resetCounters: p.flag({ default: false, help: "Reports what was counted since the last report, not totals." }),
    bracketing: p.flag({ default: false, help: "Puts BEGIN and END around each report." }),
    "log.syslog": p.flag({ default: true, help: "Passes the reports to the rules." }),
    "log.file": p.text({ help: "A file to which the reports are also appended." }),
    "log.file.overwrite": p.flag({ default: false, help: "Replaces that file with each report, in one step." }),
    ...pushParameters,
    ruleset: p.ruleset({ help: "The ruleset that gets the reports." }),
  },
  parameters: { ruleset: p.ruleset({ help: "Set it in module()." }) },
  needs: (_, module) => ({ files: [module["log.file"]] }),
  implicitOnly: true,
  implicitInput: ({ ruleset }) => ({ ruleset }),
  *check(_, module) {
    if (!module["log.syslog"] && module.ruleset !== undefined) {
      yield { severity: "warning", parameter: "ruleset", message: 'ruleset has no effect with log.syslog="off"' };
    }
  },
  sets: () => [],
  create: (_, module, context) =>
    new Reporter(
      {
        intervalSeconds: module.interval,
        format: module.format,
        resets: module.resetCounters,
        brackets: module.bracketing,
        pri: module["log.syslog"] ? priorityOf(module.facility, module.severity) : undefined,
        file: module["log.file"],
        overwrites: module["log.file.overwrite"],
      },
      context,
    ),
});
