/** Checks one password against a hash. Hashes are slow by design, so this is a thread of its own. */
import { parentPort, workerData } from "node:worker_threads";
import type { User } from "./users.js";

const { user, password } = workerData as { user: User; password: string };

parentPort?.postMessage(
  user.scheme === "bcrypt"
    ? (await import("bcryptjs")).compareSync(password, user.secret)
    : (await import("unixcrypt")).verify(password, user.secret),
);
