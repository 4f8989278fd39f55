/** What imgssapi and omgssapi both declare and check. */
import type { Problem } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { describeError } from "../../support/errors.js";
import { loadGssLibrary } from "../../system/gssapi.js";
import { prefetched } from "../../system/prefetch.js";

export const DEFAULT_SERVICE = "host";
export const DEFAULT_TOKEN_SECONDS = 10;

export const serviceName = p.scalar("text", (name) => {
  if (!/^[^\0-\x20"]+$/.test(name)) throw new p.ValueError('must be a service such as "host", or a whole principal');
  return name;
});

export function* checkGssLibrary(): Iterable<Problem> {
  try {
    prefetched("the GSS-API library", loadGssLibrary);
  } catch (error) {
    yield { message: describeError(error) };
  }
}
