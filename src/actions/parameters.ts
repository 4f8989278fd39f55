import * as p from "../module/parameters.js";

/** The parameters that every action() takes, beside `type`, `queue.*` and its module's own. */
export const actionParameters = {
  name: p.text({ legacy: { name: "ActionName", once: true }, help: "Its name in logs, `status` and statistics." }),
  "action.resumeRetryCount": p.integer({
    min: -1,
    legacy: { name: "ActionResumeRetryCount", once: true },
    help: "Retries before messages go to the fallback or the error file: 0 unless set, -1 for never. With neither, they wait.",
  }),
  "action.resumeInterval": p.integer({
    legacy: "ActionResumeInterval",
    help: "Seconds between retries, growing after every ten. If unset, the pause doubles from 0.1 to 10 seconds.",
  }),
  "action.resumeIntervalMax": p.integer({ min: 1, help: "The longest pause between retries, in seconds." }),
  "action.resumeJitter": p.integer({
    default: 0,
    help: "Adds a random time of up to so many seconds to each pause, so that a fleet does not return at once.",
  }),
  "action.reportSuspension": p.flag({ help: "Logs when the action is suspended and resumes. Defaults to the global." }),
  "action.reportSuspensionContinuation": p.flag({ help: "Also logs retries that fail. Defaults to the global." }),
  "action.execOnlyWhenPreviousIsSuspended": p.flag({
    default: false,
    legacy: "ActionExecOnlyWhenPreviousIsSuspended",
    help: "Makes it the fallback of the action before it.",
  }),
  "action.execOnlyEveryNthTime": p.integer({
    default: 0,
    legacy: { name: "ActionExecOnlyEveryNthTime", once: true },
    help: "Runs for every nth message only.",
  }),
  "action.execOnlyEveryNthTimeTimeout": p.integer({
    default: 0,
    aliases: ["action.execOnlyEveryNthTimeout"],
    legacy: { name: "ActionExecOnlyEveryNthTimeTimeout", once: true },
    help: "Seconds without a message after which that count starts again; 0 for never.",
  }),
  "action.execOnlyOnceEveryInterval": p.integer({
    default: 0,
    legacy: "ActionExecOnlyOnceEveryInterval",
    help: "Seconds after a run in which further messages are skipped.",
  }),
  "action.writeAllMarkMessages": p.flag({
    default: true,
    legacy: { name: "ActionWriteAllMarkMessages", once: true },
    help: "If off, a mark message is skipped when the action ran recently.",
  }),
  "action.rateLimit.name": p.text({ help: "A ratelimit() object whose policy file has scope: output." }),
  "action.errorFile": p.text({ help: "A file that gets, as JSON lines, the messages that the action gives up." }),
  "action.errorFile.maxSize": p.size({
    default: 0,
    help: "The size at which that file stops growing; 0 for no limit.",
  }),
  "action.externalState.file": p.text({ help: 'A file that suspends the action for as long as it holds "SUSPENDED".' }),
  "action.repeatedMsgContainsOriginalMsg": p.noEffect(
    "A summary of repeated messages always quotes the original.",
    "RepeatedMsgContainsOriginalMsg",
  ),
  "action.copyMsg": p.noEffect("A queue always gets its own copy of a message."),
} satisfies p.Parameters;

export type ActionSettings = p.Values<typeof actionParameters>;
