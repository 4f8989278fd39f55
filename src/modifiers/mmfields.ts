import { asBytes } from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { storeIn, variable } from "./shared/variables.js";

export default defineModifier({
  name: "mmfields",
  help: "Splits the text at a separator into the variables f1, f2 and so on.",
  parameters: {
    separator: p.character({ default: asBytes(","), help: "The character between two fields." }),
    jsonRoot: variable({ default: "!", help: "The variable that gets the fields." }),
  },
  sets: ({ jsonRoot }) => [jsonRoot],
  create({ separator, jsonRoot }, _module, context) {
    const store = storeIn(jsonRoot, context);
    return (message) => {
      const fields = message.msg.split(separator);
      // As in rsyslog, a final separator begins no field.
      if (fields.at(-1) === "") fields.pop();
      store(message, JsonObject.of(fields.map((field, index) => [`f${index + 1}`, field])));
    };
  },
});
