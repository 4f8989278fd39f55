import type { Message } from "../../message/message.js";
import { defineOutput } from "../../module/declaration.js";
import { journalWriters } from "../../module/journal-echo.js";
import * as p from "../../module/parameters.js";
import { UnixDialer } from "../../system/unix-client.js";
import { sendDatagrams } from "../shared/send-datagrams.js";
import { encodeEntry, fieldMaker } from "./entry.js";

const namespace = p.scalar("text", (text) => {
  if (!/^[\w:.-]{1,64}$/.test(text)) throw new p.ValueError("takes up to 64 letters, digits and the characters _:.-");
  return text;
});

export default defineOutput({
  name: "omjournal",
  help: "Writes to systemd's journal.",
  parameters: {
    template: p.template({
      help: "A list or subtree template that gives the fields. If unset, the text, tag, severity and facility.",
    }),
    namespace: namespace({ help: "The journal namespace, which systemd-journald@NAME.socket must serve." }),
  },
  needs: () => ({}),
  describe: (values) => values.namespace ?? "journal",
  templates: ({ template }) => ({ template }),
  preview: (message, { template }, context) => Object.fromEntries(fieldMaker(template, context)(message)),
  create(values, _module, context) {
    const path = `/run/systemd/journal${values.namespace === undefined ? "" : `.${values.namespace}`}/socket`;
    const dialer = new UnixDialer(path);
    const { hostname } = context;
    const fieldsOf = fieldMaker(values.template, context);
    const entryOf = (message: Message) => encodeEntry(fieldsOf(message), hostname, context.account);
    const writers = journalWriters(context);
    writers.push(hostname);
    return {
      deliver: (batch, signal) => sendDatagrams(dialer, path, batch, entryOf, signal),
      close: () => void writers.splice(writers.indexOf(hostname), 1),
    };
  },
});
