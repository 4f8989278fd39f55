/** The zone of a PBX's clock. A config holds only its name, as parsed values are plain data. */
import { localOffsetMinutes } from "../message/time.js";
import type { ZoneRule } from "../message/zone-rule.js";
import { ValueError } from "../module/parameters.js";
import { prefetched } from "../system/prefetch.js";
import { findZone, UTC } from "../system/zone.js";

/** Grows by the zones that configs have named. */
const zones = new Map<string, ZoneRule>([
  ["local", localOffsetMinutes],
  ["UTC", UTC],
]);

/** Runs while a config is read. */
export function parseZoneName(name: string): string {
  if (name === "local" || name === "UTC") return name;
  const zone = name && prefetched(`zone ${name}`, () => findZone({ TZ: name, TZDIR: process.env.TZDIR }));
  if (!zone) throw new ValueError('must be "local", "UTC" or a zone of this host, such as "Europe/Berlin"');
  zones.set(name, zone);
  return name;
}

/** Takes what `parseZoneName` gave. */
export function zoneNamed(name = "local"): ZoneRule {
  return zones.get(name) as ZoneRule;
}
