/** How each kind of statement begins. The parser and its error recovery must agree on these. */

export const DECLARATIONS = [
  "module",
  "input",
  "global",
  "ruleset",
  "template",
  "main_queue",
  "parser",
  "timezone",
  "lookup_table",
  "dyn_stats",
  "ratelimit",
  "percentile_stats",
];
export const KEYWORDS = ["if", "else", "foreach", "set", "reset", "unset", "call", "call_indirect", "stop", "continue"];

export const DECLARATION = new RegExp(`(?:${DECLARATIONS.join("|")})\\s*\\(`, "iy");
export const KNOWN_OBJECT = new RegExp(`(?:action|include|${DECLARATIONS.join("|")})\\s*\\(`, "iy");
/** Whatever its keyword: no condition begins with `name=`. */
export const ANY_OBJECT = /\w+\s*\(\s*[\w.-]+\s*=(?!=)/y;
export const SIMPLE_STATEMENT = /(?:stop|continue|set|reset|unset|call|call_indirect|reload_lookup_table)(?![\w.,-])/iy;
/** A line such as `$msg contains "x" then` is a condition that has lost its `if`. */
export const DIRECTIVE =
  /\$[a-z]\w*(?![\w-])(?![ \t]*(?:[=!]=|[<>](?![a-z])|(?:contains|startswith|endswith)(?:_i)?\s*["'[]))/iy;
/** Any run of the characters that selectors have; the rules check the names. */
export const SELECTOR = /(?:[a-z\d*,]|\\\n[ \t]*){1,1000}\.(?:[a-z\d*,;.!=]|\\\n[ \t]*){0,10000}/iy;
/** `:name:` begins an action, unless the quoted text after a comma shows it to be a mistyped filter. */
export const PROPERTY_FILTER = /:(?![\w-]+:(?![^\n"#]{0,100},[ \t]*"))/y;
export const MARKED_ACTION = /[/?|@^>~]|\.[./]|-[/?.$]|:[\w-]+:/y;
export const BSD_BLOCK = /[!+-][^\s#]*/y;
export const IF = /if\b/iy;
export const THEN = /then\b/iy;
export const ELSE = /else\b/iy;
export const FOREACH = /foreach\b/iy;
