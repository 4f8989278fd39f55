import { type Code, js } from "../../codegen/code.js";
import type { Bytes } from "../../message/bytes.js";
import type { PosixRegex } from "../../regex/posix.js";
import type { Integer } from "../integers.js";
import { compileRegex, compileSelector } from "../operands.js";
import type { Call, RuleFunction, RuleFunctions } from "./definition.js";

function regexOf(call: Call, ignoreCase: boolean): Code | undefined {
  const pattern = call.quoted(1);
  const regex = pattern && compileRegex(call.unit, pattern.value, { syntax: "extended", ignoreCase }, pattern.span);
  return regex && call.unit.scope.bind(regex, "regex");
}

function reMatch(ignoreCase: boolean): RuleFunction {
  return {
    arity: [2, 2],
    compile(call) {
      const regex = regexOf(call, ignoreCase);
      return regex && { type: "boolean", code: js`${regex}.test(${call.text(0)})` };
    },
  };
}

function extract(regex: PosixRegex, text: Bytes, match: Integer, group: Integer): Bytes | undefined {
  if (match < 0 || group < 0 || group > regex.groupCount) return undefined;
  // A text has no more matches than places; an empty match repeats at the same place.
  return regex.extract(text, Math.min(Number(match), text.length + 1), Number(group));
}

function reExtract(ignoreCase: boolean): RuleFunction {
  return {
    arity: [5, 5],
    compile(call) {
      const regex = regexOf(call, ignoreCase);
      const found = regex && call.unit.call(extract, regex, call.text(0), call.integer(2), call.integer(3));
      return found && { type: "text", code: js`(${found} ?? ${call.text(4)})` };
    },
  };
}

export const MATCHING_FUNCTIONS: RuleFunctions = {
  re_match: reMatch(false),
  re_match_i: reMatch(true),
  re_extract: reExtract(false),
  re_extract_i: reExtract(true),
  prifilt: {
    arity: [1, 1],
    compile(call) {
      const selector = call.quoted(0);
      return selector && compileSelector(call.unit, selector.value, selector.span);
    },
  },
};
