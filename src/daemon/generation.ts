import type { Config } from "../config/model.js";
import type { Bytes } from "../message/bytes.js";
import type { Environment } from "../module/context.js";
import { TemplateCatalog } from "../templates/catalog.js";

/** One config under one host name, and what follows from them alone. Each reload makes a new one. */
export class Generation {
  readonly environment: Environment;
  readonly templates: TemplateCatalog;

  constructor(
    readonly config: Config,
    state: Environment["state"],
    hostname: Bytes,
  ) {
    this.environment = { globals: config.globals, hostname, state };
    this.templates = new TemplateCatalog(config.templates, this.environment);
  }
}
