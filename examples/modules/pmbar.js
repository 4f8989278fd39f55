import { defineParser } from "logweir";

export default defineParser({
  name: "pmbar",
  help: "Parses TAG|TEXT.",
  defaultInstance: "example.bar",
  parameters: {},
  create: () => (message, start) => {
    const bar = message.raw.indexOf("|", start);
    if (bar < 0) return false;
    message.tag = message.raw.slice(start, bar);
    message.msg = message.raw.slice(bar + 1);
    return true;
  },
});
