import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";

export default defineModifier({
  name: "mmtaghostname",
  help: "Gives a message a fixed tag, or this host's name.",
  parameters: {
    tag: p.bytes({ help: "The new tag, with its colon if it is to have one." }),
    forceLocalHostname: p.flag({ default: false, help: "Replaces the host name with this host's." }),
  },
  create({ tag, forceLocalHostname }, _module, { hostname }) {
    return (message) => {
      if (forceLocalHostname) message.hostname = hostname;
      if (tag === undefined) return;
      message.tag = tag;
      message.programName = undefined;
    };
  },
});
