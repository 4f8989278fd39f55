// biome-ignore lint/style/noRestrictedImports: it looks only in /dev and /run, which are in memory.
import { existsSync, lstatSync } from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import { defineInput, type Problem } from "../../module/declaration.js";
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

function* check({ socket, jails }: Settings): Iterable<Problem> {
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
  needs: (settings) => ({
    folders: [settings.jails === undefined ? placeOfPath(settings.socket).root : dirname(settings.jails)],
    // The link to another process's program is closed to those who may not trace it.
    capabilities: [settings.annotate && "CAP_SYS_PTRACE"],
  }),
  describe: pathOf,
  occupies: pathOf,
  decode: async (sample, settings, _module, context) =>
    (await import("./decode.js")).decodeLocal(sample, settings, context),
  create: (settings, _module, context) => new LocalInput(settings, context),
});
