import { defineInput, encodeUtf8, Message, now, parameters as p } from "logweir";

const HINTS = { parseHostname: false, ignoreTimestamp: true };

export default defineInput({
  name: "imtick",
  help: "Makes a numbered message at an interval.",
  parameters: {
    ms: p.integer({ default: 1000, min: 1, help: "Milliseconds between messages." }),
    ruleset: p.ruleset({ help: "The ruleset that gets them." }),
  },
  create({ ms }, _module, context) {
    const origin = { inputName: encodeUtf8("imtick"), fromHost: context.hostname, fromIp: encodeUtf8("127.0.0.1") };
    let count = 0;
    let timer;
    const tick = () => {
      const message = new Message(encodeUtf8(`<14>tick|number ${++count}`), origin, now());
      context.parse(message, HINTS);
      context.submit([message]);
    };
    return {
      open() {},
      start() {
        timer = setInterval(tick, ms);
      },
      stop: () => clearInterval(timer),
    };
  },
});
