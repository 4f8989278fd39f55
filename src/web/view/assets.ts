// biome-ignore lint/style/noRestrictedImports: it reads only the daemon's own installation.
import { readdirSync, readFileSync } from "node:fs";
import { extname } from "node:path";
import { errorCode } from "../../support/errors.js";

const FOLDER = new URL("../public/", import.meta.url);
const TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html",
  ".css": "text/css",
  ".js": "text/javascript",
  ".svg": "image/svg+xml",
};

export interface Asset {
  readonly type: string;
  readonly body: Buffer;
}

/** The built page, by path. It is read once, so no request touches the disk and an upgrade cannot mix two versions. */
export function readAssets(): Map<string, Asset> {
  try {
    return new Map(
      readdirSync(FOLDER).map((name) => [
        name === "index.html" ? "/" : `/${name}`,
        { type: TYPES[extname(name)] ?? "text/plain", body: readFileSync(new URL(name, FOLDER)) },
      ]),
    );
  } catch (error) {
    throw errorCode(error) === "ENOENT" ? new Error("the page is not built; run `npm run build`") : error;
  }
}
