/** What a config may hold. docs/config/configuration.md lists these. */

/** All files together. A million rules fit. */
export const MAX_CONFIG_BYTES = 64 * 2 ** 20;
/** One file. Its parser takes about a hundred times the size of the text. */
export const MAX_YAML_BYTES = 2 * 2 ** 20;
export const MAX_INCLUDE_DEPTH = 32;
/** A few files that each include the next twice would otherwise multiply without end. */
export const MAX_INCLUDES = 20_000;
/** Blocks within blocks, and parentheses within parentheses. The parser and the compiler recurse this deep. */
export const MAX_NESTING = 100;
/** A file with more is no config, and reading on would only bury the first error. */
export const MAX_SYNTAX_ERRORS = 100;
