// biome-ignore lint/style/noRestrictedImports: it looks only in /dev and /run, which are in memory.
import { existsSync, lstatSync } from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import { defineInput, type Problem } from "../../module/declaration.js";
import { inherit } from "../../module/parameters.js";
import { hasWildcard } from "../../support/glob.js";
import { placeOfPath } from "../../system/socket-files.js";
import { isSystemdRunning, JOURNAL_SYSLOG_SOCKET } from "../../system/systemd.js";
import { LocalInput } from "./input.js";
import { inputParameters, moduleParameters, type Settings, systemSocketSettings } from "./parameters.js";

const DEV_LOG = "/dev/log";

/** Under systemd, /dev/log is a link to journald's socket, and journald forwards to ours. */
function defaultSystemSocket(): string {
  if (!isSystemdRunning()) return DEV_LOG;
  const journaldHasDevLog = lstatSync(DEV_LOG, { throwIfNoEntry: false })?.isSymbolicLink() === true;
  return journaldHasDevLog || existsSync(JOURNAL_SYSLOG_SOCKET) ? JOURNAL_SYSLOG_SOCKET : DEV_LOG;
}

function pathOf({ socket, jails }: Settings): string {
  return jails === undefined ? socket : join(jails, socket);
}

function* slips(settings: Settings): Iterable<Problem> {
  const { socket, jails } = settings;
  const warning = (parameter: string, message: string): Problem => ({ severity: "warning", parameter, message });
  if (hasWildcard(socket)) {
    const [, pattern, inside] = /^(.*[*?[][^/]*)\/(.+)$/.exec(socket) ?? [];
    const advice = jails === undefined && pattern ? `; write jails="${pattern}" socket="${inside}"` : "";
    yield warning("socket", `wildcards in socket are not expanded, only those in jails${advice}`);
  } else if (jails !== undefined && /\/dev(\/log)?\/?$/.test(jails) && /^\/?dev\//.test(socket)) {
    yield warning("jails", `socket lies inside each jail, so this listens on ${pathOf(settings)}`);
  }
  if (settings["rateLimit.per"] === "socket" && settings["rateLimit.interval"] === 0) {
    const isNamed = settings["rateLimit.name"] !== undefined;
    const result = isNamed ? "a named limit holds for all sockets of the input together" : "nothing is limited";
    yield warning("rateLimit.per", `rateLimit.per goes with rateLimit.interval; as it is, ${result}`);
  }
}

function* check(settings: Settings): Iterable<Problem> {
  const { socket, jails } = settings;
  yield* slips(settings);
  if (/(^|\/)\.{0,2}$|\0/.test(socket)) yield { parameter: "socket", message: "socket must name a file" };
  if (jails === undefined) return;
  if (!isAbsolute(jails)) yield { parameter: "jails", message: "jails must be an absolute path" };
  if (jails.split("/").includes("..")) yield { parameter: "jails", message: 'jails must not contain ".."' };
  if (socket.split("/").includes("..")) {
    yield { parameter: "socket", message: 'socket must stay inside the jail, so it must not contain ".."' };
  }
}

export default defineInput({
  name: "imuxsock",
  help: "Takes what local programs and jails log to unix sockets, such as /dev/log.",
  moduleParameters,
  parameters: inputParameters,
  legacyStart: ["AddUnixListenSocket"],
  implicitInput: (module) =>
    module["sysSock.use"]
      ? { ...systemSocketSettings(module), socket: module["sysSock.name"] ?? defaultSystemSocket() }
      : undefined,
  check,
  needs: (settings, module) => ({
    network: (settings.localIPIF ?? module.localIPIF) !== undefined,
    folders: [settings.jails === undefined ? placeOfPath(settings.socket).root : dirname(settings.jails)],
    // The link to another process's program is closed to those who may not trace it.
    capabilities: [settings.annotate && "CAP_SYS_PTRACE"],
  }),
  describe: pathOf,
  occupies: pathOf,
  decode: async (sample, settings, { localIPIF }, context) =>
    (await import("./decode.js")).decodeLocal(sample, inherit(settings, { localIPIF }), context),
  sets: (settings) => (settings.parseTrusted || settings["annotate.extended"] ? ["$!"] : []),
  create: (settings, { localIPIF }, context) => new LocalInput(inherit(settings, { localIPIF }), context),
});
