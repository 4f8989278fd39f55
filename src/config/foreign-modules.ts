/** rsyslog's modules that logweir lacks, so that each can be refused by name. */

/** Each with its nearest alternative. */
const HINTS: Readonly<Record<string, string>> = {
  ffaup: "re_match() and re_extract() take POSIX regular expressions",
  fmhttp: "a lookup table can hold the answers, and reload_lookup_table() reads it again",
  fmpcre: "re_match() and re_extract() take POSIX regular expressions",
  fmunflatten: "set and unset rearrange variables, and option.jsonftree nests dotted names",
  imbatchreport: "imfile follows such files, and startmsg.regex joins their lines",
  imbeats: "let Logstash or the Beat send to Kafka, and use imkafka; or read the files with imfile",
  imczmq: "let a program pass the messages on to imptcp, or use imkafka or imrelp",
  imdiag: "it serves rsyslog's own tests; `logweir send` and `logweir status` help with yours",
  imdocker: "use Docker's syslog or journald logging driver, with imtcp or imjournal",
  imdtls: "logweir has no DTLS; use imtcp with TLS",
  imfifo: "let the program write to a unix socket of imptcp, or to a file that imfile follows",
  imhiredis: "let a program pass the messages on to imptcp, or use imkafka or imrelp",
  imhttp: "let the sender use imtcp or imrelp",
  imkubernetes: "imfile follows /var/log/containers, and $!metadata!filename holds the pod's name",
  impcap: "let tcpdump -l write to a file that imfile follows",
  improg: "let the program write to a unix socket of imptcp, or to a file that imfile follows",
  imsolaris: "imuxsock takes the local messages",
  imtuxedoulog: "imfile follows such files, and startmsg.regex joins their lines",
  imzmq3: "let a program pass the messages on to imptcp, or use imkafka or imrelp",
  mmaitag: 'write the modifier in JavaScript, and load it with module(load="./FILE.js")',
  mmaudit: "mmnormalize reads such text with a rulebase",
  mmdarwin: 'write the modifier in JavaScript, and load it with module(load="./FILE.js")',
  mmdblookup: "a lookup table of type sparseArray, with ipv42num(), maps addresses to places",
  mmgrok: "mmnormalize reads such text with a rulebase",
  mmjsonrewrite: "set and unset rearrange variables, and option.jsonftree nests dotted names",
  mmjsontransform: "set and unset rearrange variables, and option.jsonftree nests dotted names",
  mmkubernetes: "imfile follows /var/log/containers, and $!metadata!filename holds the pod's name",
  mmrfc5424addhmac: 'write the modifier in JavaScript, and load it with module(load="./FILE.js")',
  mmsnareparse: "mmnormalize reads such text with a rulebase",
  mmsnmptrapd: "mmnormalize reads such text with a rulebase",
  omamqp1: "use omkafka, or let omprog run a client",
  omawslogshlc: "omhttp can post to its HTTP interface, or omprog can run a client",
  omazuredce: "omhttp can post to its HTTP interface, or omprog can run a client",
  omazureeventhubs: "omkafka reaches Event Hubs through their Kafka endpoint",
  omclickhouse: "omhttp can post to its HTTP interface, or omprog can run a client",
  omczmq: "use omkafka, or let omprog run a client",
  omdtls: "logweir has no DTLS; use omfwd with TLS",
  "omfile-hardened": "omfile keeps its messages while a disk is full",
  omhdfs: "omhttp can post to its HTTP interface, or omprog can run a client",
  omhiredis: "use omkafka, or let omprog run a client",
  omhttpfs: "omhttp can post to its HTTP interface, or omprog can run a client",
  omlibdbi: "use ompgsql or ommysql",
  ommongodb: "let omprog run a client or a script",
  omoracle: "let omprog run a client or a script",
  omrabbitmq: "use omkafka, or let omprog run a client",
  omsendertrack: "`logweir status` shows when each sender was last heard",
  omsnmp: "let omprog run a script that calls snmptrap",
  omtcl: "let omprog run a client or a script",
  omtesting: "it serves rsyslog's own tests; `logweir send` and `logweir status` help with yours",
  omzmq3: "use omkafka, or let omprog run a client",
  pmdb2diag: "pmnormalize reads such messages with a rulebase",
  pmpanngfw: "pmnormalize reads such messages with a rulebase",
  pmrfc3164sd: "pmnormalize reads such messages with a rulebase",
};

/** How the legacy directives of those modules begin. */
const DIRECTIVE_PREFIXES: Readonly<Record<string, RegExp>> = {
  imdiag: /^IMDiag/i,
  imsolaris: /^IMSolaris/i,
  mmsnmptrapd: /^mmsnmptrapd/i,
  omhdfs: /^OMHDFS/i,
  omlibdbi: /^ActionLibdbi/i,
  omoracle: /^OmOracle/i,
  omsnmp: /^ActionSNMP/i,
};

export const FOREIGN_MODULES: readonly string[] = Object.keys(HINTS);

export function foreignModuleHint(name: string): string | undefined {
  return HINTS[name];
}

export function foreignModuleOfDirective(directive: string): string | undefined {
  return Object.keys(DIRECTIVE_PREFIXES).find((name) => DIRECTIVE_PREFIXES[name]?.test(directive));
}
