/** What a config needs of the host, gathered from the declarations of its modules. */
import { existsSync, lstatSync, readlinkSync, realpathSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { Config } from "../config/model.js";
import { decodeUtf8 } from "../message/bytes.js";
import type { Needs } from "../module/needs.js";
import { spoolDirectoryOf } from "../queues/parameters.js";
import { statePathOf } from "../stats/rule-stats.js";
import { hasWildcard } from "../support/glob.js";

export interface HostNeeds {
  readonly network: boolean;
  readonly lowersPriority: boolean;
  readonly capabilities: readonly string[];
  /** Absolute, and without links as far as they exist. */
  readonly folders: readonly string[];
  readonly devices: readonly string[];
  /** A mode in the config has the set-user-ID or set-group-ID bit. */
  readonly setsIdBits: boolean;
  /** Sentences about the parts whose needs cannot be known. */
  readonly unknown: readonly string[];
}

const FIRST_UNPRIVILEGED_PORT = 1024;
const MAX_LINKS = 40;
/** The daemon's own descriptors, and the device that every sandbox has. */
const ALWAYS_OPEN = /^\/(dev\/(null$|std(in|out|err)$|fd\/)|proc\/)/;

function daemonNeeds({ globals, mainQueue, rulesets, actions, dynStats }: Config): Needs {
  // `undefined` stands for a queue without settings, whose spool folder is the work directory.
  const queues = [undefined, mainQueue, ...[...rulesets.values(), ...actions].map(({ queue }) => queue)];
  const dropsPrivileges = (globals["privDrop.user.name"] ?? globals["privDrop.group.name"]) !== undefined;
  return {
    // The host's full name may come from DNS, and an interface's address comes from netlink.
    network: globals.localHostIPIF !== undefined || globals.preserveFQDN,
    files: [
      globals["debug.logFile"],
      globals["oversizemsg.errorfile"],
      ...dynStats.map((bucket) => statePathOf(bucket, globals.workDirectory)),
      ...actions.map(({ settings }) => settings["action.errorFile"]),
    ],
    folders: queues.map((queue) => spoolDirectoryOf(queue, globals)),
    capabilities: [
      dropsPrivileges && "CAP_SETUID",
      dropsPrivileges && "CAP_SETGID",
      globals.maxOpenFiles !== undefined && "CAP_SYS_RESOURCE",
    ],
  };
}

/** Most modifiers and parsers need nothing, and are left out. `needs` is undefined where a module does not say. */
function moduleNeeds({ inputs, actions, rulesets, services }: Config): { name: string; needs: Needs | undefined }[] {
  const parsers = [...rulesets.values()].flatMap((ruleset) => ruleset.parsers);
  return [
    ...[...inputs, ...actions, ...parsers].flatMap(({ module, values, moduleValues }) =>
      (module.kind === "modifier" || module.kind === "parser") && !module.needs
        ? []
        : { name: module.name, needs: module.needs?.(values, moduleValues) },
    ),
    ...services.flatMap(({ module, moduleValues }) =>
      module.create ? { name: module.name, needs: module.needs?.(moduleValues) } : [],
    ),
  ];
}

/** The path that a template gives, with a wildcard for all from its first property on. */
function patternOf(config: Config, template: string): string {
  let fixed = "";
  for (const part of config.templates.get(template)?.parts ?? []) {
    if (part.kind !== "constant") break;
    fixed += decodeUtf8(part.text);
  }
  return `${fixed}*`;
}

function beforeWildcards(folder: string): string {
  return hasWildcard(folder) ? beforeWildcards(dirname(folder)) : folder;
}

/** A link to a file that is not there yet counts too, as the daemon makes the file where the link leads. */
function withoutLinks(path: string, linksLeft = MAX_LINKS): string {
  if (existsSync(path)) return realpathSync(path);
  if (linksLeft === 0) return path;
  try {
    return withoutLinks(resolve(realpathSync(dirname(path)), readlinkSync(path)), linksLeft - 1);
  } catch {
    return path;
  }
}

/** A link may be made to lead elsewhere, so both it and today's target count. */
function withTargets(paths: readonly string[]): string[] {
  return paths.filter((path) => !ALWAYS_OPEN.test(path)).flatMap((path) => [path, withoutLinks(path)]);
}

function isDevice(path: string): boolean {
  return existsSync(path) ? lstatSync(path).isCharacterDevice() : /^\/dev\/(?!shm\/)/.test(path);
}

function hasIdBits(values: object): boolean {
  return Object.entries(values).some(([name, mode]) => name.endsWith("CreateMode") && (Number(mode) & 0o6000) !== 0);
}

export function needsOf(config: Config): HostNeeds {
  const modules = moduleNeeds(config);
  const all = [daemonNeeds(config), ...modules.flatMap(({ needs }) => needs ?? [])];
  const gather = <Item>(pick: (needs: Needs) => readonly (Item | undefined | false)[] | undefined): Item[] =>
    all.flatMap((needs) => pick(needs) ?? []).filter((item): item is Item => item !== undefined && item !== false);
  // systemd starts the daemon in the root folder.
  const absolute = (paths: readonly string[]): string[] => paths.map((path) => resolve("/", path));

  const ports = gather((needs) => needs.ports);
  const patterns = gather((needs) => needs.fileTemplates).map((name) => patternOf(config, name));
  const files = withTargets(absolute([...gather((needs) => needs.files), ...patterns]));
  const folders = [...absolute(gather((needs) => needs.folders)), ...files.map((file) => dirname(file))];
  return {
    lowersPriority: all.some((needs) => needs.lowersPriority),
    network: ports.length > 0 || all.some((needs) => needs.network),
    capabilities: [
      ...gather((needs) => needs.capabilities),
      ...(ports.some((port) => port > 0 && port < FIRST_UNPRIVILEGED_PORT) ? ["CAP_NET_BIND_SERVICE"] : []),
    ],
    folders: folders.map((folder) => withoutLinks(beforeWildcards(folder))),
    devices: [...withTargets(absolute(gather((needs) => needs.devices))), ...files.filter(isDevice)],
    setsIdBits: [...config.inputs, ...config.actions].some(({ values, moduleValues }) =>
      [values, moduleValues].some(hasIdBits),
    ),
    unknown: modules.flatMap(({ name, needs }) => {
      if (needs === undefined) return `${name} does not say what it needs.`;
      return needs.programs ? `${name} runs programs, which may need anything.` : [];
    }),
  };
}
