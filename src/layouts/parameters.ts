/** The parameters that imserial and mmcolumns share. */
import type { Problem } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { extendedRegex } from "../regex/parameter.js";
import { loadLayout } from "./catalog.js";
import { DATE_ORDERS } from "./model.js";
import { parseZoneName } from "./zones.js";

const layout = p.scalar("layout", loadLayout);
const zone = p.scalar("zone", parseZoneName);

export const layoutParameters = {
  layout: layout({ help: "The name of a PBX's record layout, or the path of a layout file. Calls get $!call." }),
  dateOrder: p.choice(...DATE_ORDERS)({ help: "The order of month, day and year in dates. If unset, the layout's." }),
  timezone: zone({
    help: 'The zone of the PBX\'s clock, such as "Europe/Berlin". If unset, the layout\'s or "local".',
  }),
  extensions: extendedRegex("Matches the site's own extensions, for calls whose record does not tell the direction."),
} satisfies p.Parameters;

export type LayoutValues = p.Values<typeof layoutParameters>;

export function* checkLayoutValues(values: LayoutValues): Iterable<Problem> {
  for (const parameter of values.layout ? [] : (["dateOrder", "timezone", "extensions"] as const)) {
    if (values[parameter] === undefined) continue;
    yield { parameter, severity: "warning", message: `${parameter} has no effect without a layout` };
  }
}
