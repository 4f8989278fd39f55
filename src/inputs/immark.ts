import { asBytes } from "../message/bytes.js";
import { Flag, Message } from "../message/message.js";
import { Facility, priorityOf, Severity } from "../message/priority.js";
import { now } from "../message/time.js";
import { defineInput } from "../module/declaration.js";
import { localAddressOf } from "../module/globals.js";
import * as p from "../module/parameters.js";
import { MAX_TIMER_MS } from "../support/timing.js";

const ruleset = p.ruleset({ help: "The ruleset that gets the marks." });

export default defineInput({
  name: "immark",
  help: "Logs a mark at intervals, which shows that logging works on a quiet host.",
  moduleParameters: {
    interval: p.integer({
      default: 1200,
      max: Math.floor(MAX_TIMER_MS / 1000),
      legacy: "MarkMessagePeriod",
      help: "Seconds between marks; 0 for none.",
    }),
    ruleset,
    markMessageText: p.bytes({ default: asBytes("-- MARK --"), help: "The text of a mark." }),
    "use.markFlag": p.flag({ default: true, help: "Lets action.writeAllMarkMessages skip marks." }),
    "use.syslogCall": p.noEffect("Marks always go straight to the rules."),
  },
  parameters: { ruleset },
  needs: () => ({}),
  implicitOnly: true,
  implicitInput: (module) => (module.interval > 0 ? { ruleset: module.ruleset } : undefined),
  sets: () => [],
  create(_values, module, context) {
    const origin = {
      inputName: asBytes("immark"),
      fromHost: context.hostname,
      fromIp: localAddressOf(context.globals),
    };
    let timer: NodeJS.Timeout | undefined;
    const mark = (): void => {
      const message = new Message(module.markMessageText, origin, now());
      message.pri = priorityOf(Facility.syslog, Severity.info);
      message.tag = asBytes("logweir:");
      if (module["use.markFlag"]) message.flags |= Flag.mark;
      context.submit([message]);
    };
    return {
      open: () => undefined,
      start: () => {
        timer = setInterval(mark, module.interval * 1000);
      },
      stop: () => clearInterval(timer),
    };
  },
});
