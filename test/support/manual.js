import { readFileSync } from "node:fs";

/** The first block of shell commands under a heading of a page in docs/. */
export function commandsUnder(page, heading) {
  const text = readFileSync(new URL(`../../docs/${page}.md`, import.meta.url), "utf8");
  return /^```sh\n(.*?)^```/ms.exec(text.split(`# ${heading}\n`)[1])[1];
}
