import { asBytes, trimStartAscii } from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import { parseJson } from "../message/json-text.js";
import { Flag } from "../message/message.js";
import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { storeIn, variable } from "./shared/variables.js";

/** RFC 5424 senders put this before UTF-8 text. */
const BYTE_ORDER_MARK = "\xef\xbb\xbf";

export default defineModifier({
  name: "mmjsonparse",
  help: "Reads a JSON object in the text into variables, and sets parsesuccess. Other text becomes the variable msg.",
  parameters: {
    cookie: p.bytes({ default: asBytes("@cee:"), help: "What must stand before the JSON. It may be empty." }),
    container: variable({ default: "$!", help: "The variable that gets the object." }),
    useRawMsg: p.flag({ default: false, help: "Reads rawmsg instead of msg." }),
  },
  create({ cookie, container, useRawMsg }, _module, context) {
    const store = storeIn(container, context);
    const options = { ignoreCase: !context.globals["variables.caseSensitive"] };
    return (message) => {
      const text = trimStartAscii(useRawMsg ? message.raw : message.msg);
      const start = text.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK.length : 0;
      const body = text.startsWith(cookie, start) ? text.slice(start + cookie.length) : undefined;
      const value = body === undefined ? undefined : parseJson(body, options);
      const parsed = value instanceof JsonObject;
      message.flags = parsed ? message.flags | Flag.parsed : message.flags & ~Flag.parsed;
      store(message, parsed ? value : JsonObject.of([["msg", body ?? text]]));
    };
  },
});
