import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { checkRulebaseSettings, RULEBASE_HELP, rulebaseParameters } from "../normalize/parameters.js";
import { Rulebase } from "../normalize/rulebase.js";
import { PROPERTY_NAMES, resolveProperty } from "../templates/properties.js";
import { mergeIn, setParseSuccess, variable } from "./shared/variables.js";

const property = p.scalar("property", (name) => {
  if (resolveProperty(name) === undefined) throw new p.ValueError("must name a property or a variable", PROPERTY_NAMES);
  return name;
});

export default defineModifier({
  name: "mmnormalize",
  help: "Takes fields from the text into variables with a liblognorm rulebase, and sets parsesuccess.",
  moduleParameters: {
    allowRegex: p.flag({ default: false, help: "Allows fields of the type regex, if liblognorm was built with them." }),
  },
  parameters: {
    ...rulebaseParameters,
    ruleBase: p.text({ legacy: { name: "mmnormalizeRuleBase", once: true }, help: RULEBASE_HELP }),
    useRawMsg: p.flag({ default: false, legacy: "mmnormalizeUseRawMsg", help: "Reads rawmsg instead of msg." }),
    variable: property({ help: "Reads this property or variable instead of msg." }),
    path: variable({ default: "$!", help: "The variable that gets the fields." }),
    turbo: p.noEffect("The fields are the same without it."),
  },
  *check(values) {
    yield* checkRulebaseSettings(values);
    if (values.useRawMsg && values.variable !== undefined)
      yield { parameter: "variable", severity: "warning", message: 'variable has no effect with useRawMsg="on"' };
  },
  describe: ({ ruleBase }) => ruleBase ?? "",
  needs: ({ debugFile }) => ({ files: [debugFile] }),
  load: (values, { allowRegex }, baseDirectory) => Rulebase.load(values, allowRegex, baseDirectory),
  create({ useRawMsg, variable: name, path }, _module, context, rulebase) {
    const normalize = rulebase.createNormalizer(context, context.log);
    const store = mergeIn(path, context);
    const read = context.property(useRawMsg ? "rawmsg" : (name ?? "msg"));
    return (message) => {
      const { matched, fields } = normalize(read(message), message);
      setParseSuccess(message, matched);
      store(message, fields);
    };
  },
});
