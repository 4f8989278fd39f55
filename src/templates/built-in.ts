/** The templates that need no definition. */
import { asBytes } from "../message/bytes.js";
import { refuse, type TemplateDefinition, type TemplatePart, type WriterPart } from "./model.js";
import { parseTemplateString } from "./string-syntax.js";

interface Recipe {
  readonly pieces: readonly (string | WriterPart)[];
  readonly escaping?: TemplateDefinition["escaping"];
}

const text = (...pieces: Recipe["pieces"]): Recipe => ({ pieces });
const writer = (writer: WriterPart["writer"]): WriterPart => ({ kind: "writer", writer });

/** Unlike sp-if-no-1st-sp, it gives a space before an empty text too. */
const SEPARATOR = writer("separator");
const RFC5424 = "<%pri%>1 %timestamp:::date-rfc3339% %hostname% %app-name% %procid% %msgid% %structured-data% %msg%";

function systemEvents(date: string): string {
  return (
    "insert into SystemEvents (Message, Facility, FromHost, Priority, DeviceReportedTime, ReceivedAt, InfoUnitID, " +
    "SysLogTag) values ('%msg%', %syslogfacility%, '%hostname%', %syslogpriority%, " +
    `'%timereported:::${date}%', '%timegenerated:::${date}%', %iut%, '%syslogtag%')`
  );
}

function jsonRecord(fields: string): Recipe {
  return text(
    `{"message":"%msg:::json%","fromhost":"%hostname:::json%",${fields}`,
    '"facility":"%syslogfacility-text%","priority":"%syslogpriority-text%",',
    '"timereported":"%timereported:::date-rfc3339%","timegenerated":"%timegenerated:::date-rfc3339%"}',
  );
}

/** rsyslog's manual shows drop-last-lf in the file formats, but the program keeps that line feed. */
const PLUGINS: Readonly<Record<string, Recipe>> = {
  RSYSLOG_FileFormat: text("%timestamp:::date-rfc3339% %hostname% %syslogtag%", SEPARATOR, "%msg%\n"),
  RSYSLOG_TraditionalFileFormat: text("%timestamp% %hostname% %syslogtag%", SEPARATOR, "%msg%\n"),
  RSYSLOG_ForwardFormat: text("<%pri%>%timestamp:::date-rfc3339% %hostname% %syslogtag:1:32%", SEPARATOR, "%msg%"),
  RSYSLOG_TraditionalForwardFormat: text("<%pri%>%timestamp% %hostname% %syslogtag:1:32%", SEPARATOR, "%msg%"),
};

const RECIPES: Readonly<Record<string, Recipe>> = {
  ...PLUGINS,
  RSYSLOG_SysklogdFileFormat: text("%timestamp% %hostname% %syslogtag%%msg:::sp-if-no-1st-sp%%msg%\n"),
  RSYSLOG_SyslogProtocol23Format: text(RFC5424, "\n"),
  RSYSLOG_SyslogRFC5424Format: text(RFC5424),
  RSYSLOG_DebugFormat: text(
    "Debug line with all properties:\n",
    "FROMHOST: '%fromhost%', fromhost-ip: '%fromhost-ip%', HOSTNAME: '%hostname%', PRI: %pri%,\n",
    "syslogtag '%syslogtag%', programname: '%programname%', APP-NAME: '%app-name%', PROCID: '%procid%', ",
    "MSGID: '%msgid%',\nTIMESTAMP: '%timestamp%', STRUCTURED-DATA: '%structured-data%',\n",
    "msg: '%msg%'\nescaped msg: '%msg:::drop-cc%'\ninputname: %inputname% rawmsg: '%rawmsg%'\n",
    "$!:%$!%\n$.:%$.%\n$/:%$/%\n\n",
  ),
  RSYSLOG_omudpspoofDfltSourceTpl: text("%fromhost-ip%"),
  RSYSLOG_spoofadr: text("%fromhost-ip%"),
  RSYSLOG_PerSourceKey: text("%hostname%"),
  "RSYSLOG_StdOmSenderTrack-senderid": text("%fromhost-ip%"),
  RSYSLOG_WallFmt: text("\r\n\x07Message from syslogd@%hostname% at %timegenerated% ...\r\n %syslogtag%%msg%\n\r"),
  RSYSLOG_StdUsrMsgFmt: text(" %syslogtag%%msg%\n\r"),
  RSYSLOG_StdDBFmt: { escaping: "sql", pieces: [systemEvents("date-mysql")] },
  RSYSLOG_StdPgSQLFmt: { escaping: "stdsql", pieces: [systemEvents("date-pgsql")] },
  RSYSLOG_StdClickHouseFmt: {
    escaping: "stdsql",
    pieces: [
      "INSERT INTO rsyslog.SystemEvents (severity, facility, timestamp, hostname, tag, message) VALUES (",
      "%syslogseverity%, %syslogfacility%, '%timereported:::date-unixtimestamp%', '%hostname%', '%syslogtag%', '%msg%')",
    ],
  },
  RSYSLOG_StdJSONFmt: jsonRecord(""),
  RSYSLOG_FullJSONFmt: jsonRecord(
    '"programname":"%programname:::json%","procid":"%procid:::json%","msgid":"%msgid:::json%",',
  ),
  LOGWEIR_Raw: text("%rawmsg%"),
  LOGWEIR_RFC3164: text(writer("rfc3164")),
  LOGWEIR_RFC5424: text(writer("rfc5424")),
  LOGWEIR_CEE: text(writer("cee")),
  LOGWEIR_CEENoMsg: text(writer("ceeWithoutText")),
  LOGWEIR_XML: text(writer("xml")),
  LOGWEIR_GELF: text(writer("gelf")),
};

export const BUILT_IN_TEMPLATE_NAMES: readonly string[] = Object.keys(RECIPES);
/** What `type="plugin"` may name. */
export const PLUGIN_NAMES: readonly string[] = Object.keys(PLUGINS);

/** rsyslog's own name for RSYSLOG_WallFmt and its like has a space for the prefix; both are taken. */
export function builtInTemplate(name: string): TemplateDefinition | undefined {
  const key = name.replace(/^ /, "RSYSLOG_");
  const recipe = Object.hasOwn(RECIPES, key) ? RECIPES[key] : undefined;
  if (recipe === undefined) return undefined;
  const parts = recipe.pieces.flatMap((piece): TemplatePart[] =>
    typeof piece === "string" ? parseTemplateString(asBytes(piece), "modern", refuse) : [piece],
  );
  return { name, escaping: recipe.escaping ?? "none", parts };
}
