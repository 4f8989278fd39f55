import { type Code, js } from "../../codegen/code.js";
import { compileRegex, compileSelector } from "../operands.js";
import { parseSelector } from "../selector.js";
import type { Call, RuleFunction, RuleFunctions } from "./definition.js";

function regexOf(call: Call, ignoreCase: boolean): Code | undefined {
  const pattern = call.quoted(1);
  return pattern && compileRegex(call.unit, pattern.value, { syntax: "extended", ignoreCase }, pattern.span);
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

function reExtract(ignoreCase: boolean): RuleFunction {
  return {
    arity: [5, 5],
    compile(call) {
      const regex = regexOf(call, ignoreCase);
      const found = js`${regex}.extract(${call.text(0)}, Number(${call.integer(2)}), Number(${call.integer(3)}))`;
      return regex && { type: "text", code: js`(${found} ?? ${call.text(4)})` };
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
      const test = selector && compileSelector(call.unit, selector.value, selector.span);
      // An expression may negate the test, so a part of a faulty selector is no safe stand-in for the whole.
      return selector && parseSelector(selector.value).fault === undefined ? test : undefined;
    },
  },
};
