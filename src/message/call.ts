/** The members of `$!call`, in the order of a table's columns. */
export const CALL_FIELDS = [
  "start",
  "duration",
  "ring",
  "direction",
  "extension",
  "number",
  "trunk",
  "account",
  "answered",
] as const;

export const CALL_VARIABLES: readonly string[] = CALL_FIELDS.map((name) => `$!call!${name}`);

/** All that a layout may set. A call has the last two if it is not known which party is the extension. */
export const CALL_MEMBERS: readonly string[] = [...CALL_FIELDS, "caller", "called"];
