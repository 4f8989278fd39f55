import { POSTGRES } from "../../../test/support/databases.js";
import { rowsPerSecond } from "../database.js";

export default {
  help: "One TCP sender into PostgreSQL's SystemEvents, with each commit on disk",
  measure: (run) => rowsPerSecond(run, POSTGRES),
};
