import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { rendererFor } from "./shared/terminal-template.js";

const parameters = {
  users: p.list({ required: true, help: 'Login names with commas between them, or "*" for all who are logged in.' }),
  template: p.template({
    help: 'The format of a message. Unless set, RSYSLOG_WallFmt for "*" and else RSYSLOG_StdUsrMsgFmt.',
  }),
  "rateLimit.interval": p.integer({ default: 0, help: "Seconds over which messages are limited; 0 for no limit." }),
  "rateLimit.burst": p.integer({ default: 200, help: "The messages shown in that interval. The rest are dropped." }),
  "rateLimit.name": p.rateLimitName,
};

type Values = p.Values<typeof parameters>;

function namesOf({ users }: Values): string[] {
  return users.flatMap((text) => text.split(/[, \t]+/)).filter((name) => name !== "");
}

function templateOf(values: Values): string {
  return values.template ?? (namesOf(values).includes("*") ? "RSYSLOG_WallFmt" : "RSYSLOG_StdUsrMsgFmt");
}

export default defineOutput({
  name: "omusrmsg",
  help: "Shows messages on the terminals of users who are logged in.",
  parameters,
  *check(values) {
    if (namesOf(values).length === 0) yield { parameter: "users", message: 'it needs a login name or "*"' };
  },
  needs: () => ({ devices: ["/dev/console", "/dev/tty*", "/dev/pts/*"] }),
  describe: (values) => namesOf(values).join(","),
  templates: (values) => ({ template: templateOf(values) }),
  legacyAction: (users) => ({ users }),
  async create(values, _, context) {
    const { UserTerminals } = await import("./shared/user-terminals.js");
    const names = namesOf(values);
    const render = rendererFor(context, templateOf(values), true);
    const limit = { intervalMs: values["rateLimit.interval"] * 1000, burst: values["rateLimit.burst"] };
    return new UserTerminals(names.includes("*") ? undefined : names, render, context.account, limit);
  },
});
