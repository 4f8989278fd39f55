import { defineParser } from "../module/declaration.js";
import { repairing } from "./shared/repair.js";

/** `Mar  3 10:15:02 HOST : %` or `Mar  3 2026 10:15:02 HOST : %`. */
const NAMED = /( *[^ ](?:.{8}|.{13}):..:.. [^ ]* ): (?=%)/sy;

export default defineParser({
  name: "pmcisconames",
  help: "Removes the colon that Cisco devices put after their name, for the next parser.",
  defaultInstance: "rsyslog.cisconames",
  parameters: {},
  create: () => repairing(NAMED, "$1", 34),
});
