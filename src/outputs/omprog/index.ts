import { defineOutput } from "../../module/declaration.js";
import { parameters } from "./parameters.js";

export default defineOutput({
  name: "omprog",
  help: "Feeds messages to a program on its standard input.",
  parameters,
  needs: ({ output }) => ({ programs: true, files: [output] }),
  describe: ({ binary }) => binary[0] ?? "",
  templates: ({ template }) => ({ template }),
  async create(values, _, context) {
    const { ProgramOutput } = await import("./output.js");
    return new ProgramOutput(values, context);
  },
});
