// An output for tests: it appends to a file, fails while FILE.down exists, and rejects messages that say "bad".
import { appendFileSync, existsSync } from "node:fs";
import { defineOutput } from "../../dist/module/declaration.js";
import * as p from "../../dist/module/parameters.js";

export default defineOutput({
  name: "omswitch",
  help: "A target that a test switches off and on",
  parameters: { file: p.text({ required: true, help: "The file" }) },
  describe: ({ file }) => file,
  create: ({ file }) => ({
    async deliver(batch) {
      appendFileSync(`${file}.attempts`, "attempt\n");
      if (existsSync(`${file}.down`)) throw new Error("switched off");
      const rejected = batch.flatMap(({ msg }, index) => (msg.includes("bad") ? [{ index, reason: "it is bad" }] : []));
      appendFileSync(file, batch.flatMap(({ msg }) => (msg.includes("bad") ? [] : `${msg.trim()}\n`)).join(""));
      return { rejected };
    },
    close() {},
  }),
});
