import type { Module } from "./declaration.js";

/** Each module's file under src/, whose default export is its declaration. It is read only if a config uses it. */
const FILES: Readonly<Record<string, string>> = {
  imfile: "inputs/imfile/index",
  imjournal: "inputs/imjournal/index",
  imkafka: "inputs/imkafka/index",
  imklog: "inputs/imklog/index",
  imlogio: "inputs/imlogio",
  imlogz: "inputs/imlogz",
  immark: "inputs/immark",
  impstats: "inputs/impstats/index",
  imptcp: "inputs/imptcp",
  imrelp: "inputs/imrelp/index",
  imserial: "inputs/imserial/index",
  imsocketlogger: "inputs/imsocketlogger/index",
  imtcp: "inputs/imtcp",
  imtext: "inputs/imtext",
  imudp: "inputs/imudp",
  imuxsock: "inputs/imuxsock/index",

  pmciscoios: "parsers/pmciscoios",
  pmdevices: "parsers/pmdevices/index",
  pmlastmsg: "parsers/pmlastmsg",
  pmnull: "parsers/pmnull",
  pmrfc3164: "parsers/pmrfc3164",
  pmrfc5424: "parsers/pmrfc5424",

  mmanon: "modifiers/mmanon/index",
  mmcolumns: "modifiers/mmcolumns",
  mmfields: "modifiers/mmfields",
  mmjsonparse: "modifiers/mmjsonparse",
  mmpstrucdata: "modifiers/mmpstrucdata",
  mmrm1stspace: "modifiers/mmrm1stspace",
  mmsequence: "modifiers/mmsequence",
  mmutf8fix: "modifiers/mmutf8fix",

  omcsv: "outputs/omcsv",
  omelasticsearch: "outputs/omelasticsearch/index",
  omfile: "outputs/omfile",
  omfwd: "outputs/omfwd/index",
  omhttp: "outputs/omhttp/index",
  omkafka: "outputs/omkafka/index",
  ommysql: "outputs/ommysql",
  ompgsql: "outputs/ompgsql",
  ompipe: "outputs/ompipe",
  omprog: "outputs/omprog/index",
  omrelp: "outputs/omrelp/index",
  omshell: "outputs/omshell",
  omstdout: "outputs/omstdout",
  omusrmsg: "outputs/omusrmsg",
  omuxsock: "outputs/omuxsock",
  omweb: "outputs/omweb",

  fmhash: "rules/functions/fmhash",
  prometheus: "web/prometheus",
};

export const MODULE_NAMES: readonly string[] = Object.keys(FILES);

/** The modules that a config may use without loading them. */
export const BUILT_IN: readonly string[] = [
  "omfile",
  "omfwd",
  "ompipe",
  "omshell",
  "omusrmsg",
  "pmrfc3164",
  "pmrfc5424",
  "pmdevices",
];

/** Undefined if logweir has no module of that name. */
export async function loadModule(name: string): Promise<Module | undefined> {
  if (!Object.hasOwn(FILES, name)) return undefined;
  const file = (await import(`../${FILES[name]}.js`)) as { default: Module };
  return file.default;
}
