import { EMPTY } from "../message/bytes.js";
import { Facility, priorityOf, Severity } from "../message/priority.js";
import { defineParser } from "../module/declaration.js";
import * as p from "../module/parameters.js";

export default defineParser({
  name: "pmnull",
  help: "Parses nothing: all that was received is the text.",
  defaultInstance: "rsyslog.pmnull",
  parameters: {
    tag: p.bytes({ default: EMPTY, help: "The tag of every message." }),
    syslogFacility: p.facility({ default: Facility.user, help: "The facility of every message." }),
    syslogSeverity: p.severity({ default: Severity.notice, help: "The severity of every message." }),
  },
  check: ({ syslogFacility }) =>
    syslogFacility === Facility.invalid ? [{ parameter: "syslogFacility", message: "invld is no facility" }] : [],
  create({ tag, syslogFacility, syslogSeverity }) {
    const pri = priorityOf(syslogFacility, syslogSeverity);
    return (message) => {
      message.pri = pri;
      message.tag = tag;
      return true;
    };
  },
});
