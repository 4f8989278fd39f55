import { asBytes, type Bytes } from "../../message/bytes.js";

export interface CgroupFacts {
  readonly unit: Bytes | undefined;
  readonly cgroup: Bytes | undefined;
  readonly container: Bytes | undefined;
}

const UNIT = /\.(?:service|scope|socket|mount|swap)$/;

/** How container managers name a cgroup; each group is the container's id or name. */
const CONTAINER = new RegExp(
  [
    String.raw`/(?:(?:docker|libpod|crio|cri-containerd|nerdctl)-)?([0-9a-f]{64})(?:\.scope)?(?=/|$)`,
    String.raw`^/lxc(?:\.payload[./]|/)([^/]+)`,
    String.raw`^/machine\.slice/(?:machine-([^/]+)\.scope|systemd-nspawn@([^/]+)\.service)(?=/|$)`,
  ].join("|"),
);

/** The unified hierarchy says most, then systemd's. On a host with neither in use, any controller will do. */
function pathOf(cgroups: Bytes): string | undefined {
  const lines = [...cgroups.matchAll(/^\d+:([^:\n]*):(\/[^\n]*)\n/gm)];
  const placed = lines.filter((line) => line[2] !== "/");
  const of = (controller: string): RegExpMatchArray | undefined => placed.find((line) => line[1] === controller);
  return (of("") ?? of("name=systemd") ?? placed[0] ?? lines[0])?.[2];
}

function unescapeUnitName(name: string): string {
  return name.replace(/\\x(2[0-9a-f]|[3-6][0-9a-f])/g, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}

/**
 * Reads the text of /proc/PID/cgroup. The outermost unit and container count, because a service or a container may
 * name the cgroups below its own as it likes.
 */
export function readCgroup(cgroups: Bytes): CgroupFacts {
  const path = pathOf(cgroups);
  const belowSlices = path?.split("/").find((name) => name !== "" && !name.endsWith(".slice"));
  const container = path === undefined ? undefined : CONTAINER.exec(path)?.slice(1).find(Boolean);
  return {
    unit: belowSlices !== undefined && UNIT.test(belowSlices) ? asBytes(belowSlices) : undefined,
    cgroup: path === undefined ? undefined : asBytes(path),
    container: container === undefined ? undefined : asBytes(unescapeUnitName(container)),
  };
}
