import { defineParser } from "../module/declaration.js";

const REPEAT_NOTICE = / *last message repeated \d+ times$/iy;

export default defineParser({
  name: "pmlastmsg",
  help: 'Takes "last message repeated N times", which old daemons send without a header, as text.',
  defaultInstance: "rsyslog.lastline",
  parameters: {},
  create: () => (message, start) => {
    REPEAT_NOTICE.lastIndex = start;
    if (!REPEAT_NOTICE.test(message.raw)) return false;
    message.msg = message.raw.slice(start);
    return true;
  },
});
