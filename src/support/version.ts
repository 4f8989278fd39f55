// biome-ignore lint/style/noRestrictedImports: it reads only the daemon's own installation.
import { readFileSync } from "node:fs";

export const VERSION: string = (
  JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")) as { version: string }
).version;
