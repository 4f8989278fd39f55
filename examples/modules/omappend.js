import { appendFile } from "node:fs/promises";
import { defineOutput, parameters as p } from "logweir";

export default defineOutput({
  name: "omappend",
  help: "Appends each batch to a file.",
  parameters: {
    file: p.text({ required: true, help: "The file." }),
    template: p.template({ default: "RSYSLOG_FileFormat", help: "The format of a line." }),
  },
  describe: ({ file }) => file,
  templates: ({ template }) => ({ template }),
  create({ file, template }, _module, context) {
    const { render } = context.template(template);
    return {
      // If this throws, the batch waits in the action's queue and is offered again.
      deliver: (batch) => appendFile(file, batch.map((message) => render(message)).join(""), "latin1"),
      close() {},
    };
  },
});
