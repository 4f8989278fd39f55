import { existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";

/** The path of a program, looking in the sbin folders too. */
export function findProgram(name, extraFolders = []) {
  const folders = [...process.env.PATH.split(delimiter), "/usr/sbin", "/sbin", "/lib/systemd", ...extraFolders];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** The path of a file among the libraries, for `needs`. Debian keeps them in the folder of the architecture. */
export function libraryFile(name) {
  const folders = ["/usr/lib", "/usr/lib64", ...readdirSync("/usr/lib").map((folder) => join("/usr/lib", folder))];
  const paths = folders.map((folder) => join(folder, name));
  return paths.find((path) => existsSync(path)) ?? paths[0];
}

export function rsyslogModule(name) {
  return libraryFile(`rsyslog/${name}.so`);
}

export function missingPeers(peers) {
  const present = (peer) => {
    if (peer === "root") return process.getuid() === 0;
    return peer.startsWith("/") ? existsSync(peer) : findProgram(peer) !== undefined;
  };
  return peers.filter((peer) => !present(peer));
}

/**
 * `needs(test, "rsyslogd", "root")("title", ...)` declares a test that is visibly skipped where a peer is absent,
 * and fails there under CI=true. A peer is a program's name or path, or "root".
 */
export function needs(test, ...peers) {
  const missing = missingPeers(peers).join(", ");
  if (missing === "") return test;
  if (process.env.CI === "true") return (title) => test(title, (t) => t.fail(`needs ${missing}`));
  return (title, body) => test.skip(`${title} (needs ${missing})`, body);
}
