import { defineModifier } from "../../module/declaration.js";
import { parameters } from "./parameters.js";

export default defineModifier({
  name: "mmexternal",
  help: "Gives each message to a program as a line, and changes it as the program answers in JSON.",
  parameters,
  needs: ({ output }) => ({ programs: true, files: [output] }),
  describe: ({ binary }) => binary[0] ?? "",
  create:
    ({ binary }, _module, { log }) =>
    () =>
      log.info(`${binary[0]} is not run here, so the message stays as it is`),
  async createWaiting(values, _module, context) {
    const { ExternalModifier } = await import("./modifier.js");
    return new ExternalModifier(values, context);
  },
});
