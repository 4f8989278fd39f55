/** rsyslog's modules that logweir lacks, so that each can be refused by name. */

const NAMES = `
  imbatchreport imczmq imdiag imdocker imdtls imhiredis imhttp impcap improg imsolaris
  imtuxedoulog imzmq3
  mmaudit mmdarwin mmdblookup mmgrok mmkubernetes mmrfc5424addhmac mmsnmptrapd
  omamqp1 omazureeventhubs omclickhouse omczmq omdtls omfile-hardened omhdfs omhiredis omhttpfs
  omlibdbi ommongodb omoracle omrabbitmq omsendertrack omsnmp omtcl omtesting omzmq3
  pmdb2diag pmpanngfw pmrfc3164sd
  ffaup fmhttp fmpcre fmunflatten`;

const HINTS: Readonly<Record<string, string>> = {
  imdtls: "logweir has no DTLS; use imtcp with TLS",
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

export const FOREIGN_MODULES: readonly string[] = NAMES.trim().split(/\s+/);

export function foreignModuleHint(name: string): string | undefined {
  return HINTS[name];
}

export function foreignModuleOfDirective(directive: string): string | undefined {
  return Object.keys(DIRECTIVE_PREFIXES).find((name) => DIRECTIVE_PREFIXES[name]?.test(directive));
}
