import { hostname as systemHostname } from "node:os";
import type { Config } from "../config/model.js";
import { type Bytes, encodeUtf8 } from "../message/bytes.js";
import type { Environment } from "../module/context.js";
import type { Globals } from "../module/globals.js";
import { TemplateCatalog } from "../templates/catalog.js";

export function localHostname(globals: Globals): Bytes {
  if (globals.localHostname !== undefined) return globals.localHostname;
  const name = systemHostname() || "localhost";
  return encodeUtf8(globals.preserveFQDN ? name : name.replace(/\..*/, ""));
}

/** One config and what follows from it alone. Each reload makes a new one. */
export class Generation {
  readonly environment: Environment;
  readonly templates: TemplateCatalog;

  constructor(
    readonly config: Config,
    state: Environment["state"],
  ) {
    this.environment = { globals: config.globals, hostname: localHostname(config.globals), state };
    this.templates = new TemplateCatalog(config.templates, this.environment);
  }
}
