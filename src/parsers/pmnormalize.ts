import { asBytes, decodeUtf8 } from "../message/bytes.js";
import { printJson } from "../message/json-text.js";
import { setProperties } from "../message/set-properties.js";
import { defineParser } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { checkRulebaseSettings, rulebaseParameters } from "../normalize/parameters.js";
import { Rulebase } from "../normalize/rulebase.js";
import { Account } from "../stats/account.js";

const SHOWN_BYTES = 1024;
const RAWMSG = asBytes("rawmsg");

export default defineParser({
  name: "pmnormalize",
  help: "Takes properties such as hostname and msg from the whole message, with a liblognorm rulebase.",
  parameters: {
    ...rulebaseParameters,
    undefinedPropertyError: p.flag({ default: false, help: "Logs the messages that no rule matches." }),
  },
  check: (values) => checkRulebaseSettings(values),
  needs: ({ debugFile }) => ({ files: [debugFile] }),
  load: (values, _module, baseDirectory) => Rulebase.load(values, false, baseDirectory),
  create({ undefinedPropertyError }, _module, context, rulebase) {
    const { log, globals } = context;
    const normalize = rulebase.createNormalizer(context, log);
    const account = undefinedPropertyError && log ? new Account("pmnormalize", "pmnormalize", log) : undefined;
    const ignoreCase = !globals["variables.caseSensitive"];
    return (message) => {
      const { raw } = message;
      const { matched, fields } = normalize(raw, message);
      if (!matched) {
        account?.notice("miss", `pmnormalize: no rule matches: ${decodeUtf8(printJson(fields).slice(0, SHOWN_BYTES))}`);
        return false;
      }
      setProperties(message, fields, ignoreCase);
      // The raw message stays, unless a rule sets rawmsg, as it is the only record of what the rule did not keep.
      if (fields.get(RAWMSG) === undefined) message.raw = raw;
      return true;
    };
  },
});
