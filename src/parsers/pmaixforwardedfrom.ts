import { defineParser } from "../module/declaration.js";
import { repairing } from "./shared/repair.js";

/** The time with its space is 16 bytes long. */
const FORWARDED = /( *[^ ].{15})(?:Message forwarded from |From )([^ :]*):?/isy;

export default defineParser({
  name: "pmaixforwardedfrom",
  help: 'Turns the "Message forwarded from HOST:" of AIX into a host name, for the next parser.',
  defaultInstance: "rsyslog.aixforwardedfrom",
  parameters: {},
  create: () => repairing(FORWARDED, "$1$2", 24),
});
