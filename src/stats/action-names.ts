const BUILT_INTO_RSYSLOG = /^om(file|fwd|pipe|shell|usrmsg)$/;

/** What rsyslog calls an action without a name, in statistics and error files. */
export function numberedActionName(index: number, module: string): string {
  return `action-${index}-${BUILT_INTO_RSYSLOG.test(module) ? "builtin:" : ""}${module}`;
}
