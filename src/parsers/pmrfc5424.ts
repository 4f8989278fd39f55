import { defineParser } from "../module/declaration.js";
import { parseRfc5424 } from "./shared/rfc5424.js";

export default defineParser({
  name: "pmrfc5424",
  help: 'Reads RFC 5424 messages: those that go on with "1 " after the PRI.',
  defaultInstance: "rsyslog.rfc5424",
  parameters: {},
  sets: () => [],
  create: () => parseRfc5424,
});
