import { decodeUtf8, defineModifier, encodeUtf8 } from "logweir";

export default defineModifier({
  name: "mmshout",
  help: "Puts the text in upper case.",
  parameters: {},
  create: () => (message) => {
    message.msg = encodeUtf8(decodeUtf8(message.msg).toUpperCase());
  },
});
