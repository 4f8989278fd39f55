import type { Module } from "../module/declaration.js";

/** Each module's file, whose default export is its declaration. It is loaded only if a config uses it. */
const FILES: Readonly<Record<string, () => Promise<{ readonly default: unknown }>>> = {
  im3195: () => import("../inputs/im3195/index.js"),
  imfile: () => import("../inputs/imfile/index.js"),
  imgssapi: () => import("../inputs/imgssapi/index.js"),
  imjournal: () => import("../inputs/imjournal/index.js"),
  imkafka: () => import("../inputs/imkafka/index.js"),
  imklog: () => import("../inputs/imklog/index.js"),
  imkmsg: () => import("../inputs/imkmsg.js"),
  imlogio: () => import("../inputs/imlogio.js"),
  imlogz: () => import("../inputs/imlogz.js"),
  immark: () => import("../inputs/immark.js"),
  impstats: () => import("../inputs/impstats/index.js"),
  imptcp: () => import("../inputs/imptcp.js"),
  imrelp: () => import("../inputs/imrelp/index.js"),
  imserial: () => import("../inputs/imserial/index.js"),
  imsocketlogger: () => import("../inputs/imsocketlogger/index.js"),
  imtcp: () => import("../inputs/imtcp.js"),
  imtext: () => import("../inputs/imtext.js"),
  imudp: () => import("../inputs/imudp.js"),
  imuxsock: () => import("../inputs/imuxsock/index.js"),

  pmaixforwardedfrom: () => import("../parsers/pmaixforwardedfrom.js"),
  pmciscoios: () => import("../parsers/pmciscoios.js"),
  pmcisconames: () => import("../parsers/pmcisconames.js"),
  pmdevices: () => import("../parsers/pmdevices/index.js"),
  pmlastmsg: () => import("../parsers/pmlastmsg.js"),
  pmnormalize: () => import("../parsers/pmnormalize.js"),
  pmnull: () => import("../parsers/pmnull.js"),
  pmrfc3164: () => import("../parsers/pmrfc3164.js"),
  pmrfc5424: () => import("../parsers/pmrfc5424.js"),
  pmsnare: () => import("../parsers/pmsnare.js"),

  mmanon: () => import("../modifiers/mmanon/index.js"),
  mmcolumns: () => import("../modifiers/mmcolumns.js"),
  mmcount: () => import("../modifiers/mmcount.js"),
  mmexternal: () => import("../modifiers/mmexternal/index.js"),
  mmfields: () => import("../modifiers/mmfields.js"),
  mmjsonparse: () => import("../modifiers/mmjsonparse.js"),
  mmleefparse: () => import("../modifiers/mmleefparse.js"),
  mmnormalize: () => import("../modifiers/mmnormalize.js"),
  mmpstrucdata: () => import("../modifiers/mmpstrucdata.js"),
  mmrm1stspace: () => import("../modifiers/mmrm1stspace.js"),
  mmsequence: () => import("../modifiers/mmsequence.js"),
  mmtaghostname: () => import("../modifiers/mmtaghostname.js"),
  mmutf8fix: () => import("../modifiers/mmutf8fix.js"),
  omruleset: () => import("../modifiers/omruleset.js"),

  omcsv: () => import("../outputs/omcsv.js"),
  omelasticsearch: () => import("../outputs/omelasticsearch/index.js"),
  omfile: () => import("../outputs/omfile.js"),
  omfwd: () => import("../outputs/omfwd/index.js"),
  omgssapi: () => import("../outputs/omgssapi/index.js"),
  omhttp: () => import("../outputs/omhttp/index.js"),
  omjournal: () => import("../outputs/omjournal/index.js"),
  omkafka: () => import("../outputs/omkafka/index.js"),
  ommail: () => import("../outputs/ommail/index.js"),
  ommysql: () => import("../outputs/ommysql.js"),
  omotel: () => import("../outputs/omotel/index.js"),
  ompgsql: () => import("../outputs/ompgsql.js"),
  ompipe: () => import("../outputs/ompipe.js"),
  omprog: () => import("../outputs/omprog/index.js"),
  omrelp: () => import("../outputs/omrelp/index.js"),
  omshell: () => import("../outputs/omshell.js"),
  omstdout: () => import("../outputs/omstdout.js"),
  omudpspoof: () => import("../outputs/omudpspoof.js"),
  omusrmsg: () => import("../outputs/omusrmsg.js"),
  omuxsock: () => import("../outputs/omuxsock.js"),
  omweb: () => import("../outputs/omweb.js"),

  fmhash: () => import("../rules/functions/fmhash.js"),
  prometheus: () => import("../web/prometheus.js"),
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
  return (await FILES[name]?.())?.default as Module;
}
