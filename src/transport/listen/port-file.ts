import { constants } from "node:fs";
import { encodeUtf8 } from "../../message/bytes.js";
import { describeError } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { settlesWithin } from "../../support/timing.js";
import * as calls from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";

/** The listener works without its port file, so it waits only this long for a slow disk. */
const WAIT_MS = 500;
const { O_WRONLY, O_CREAT, O_TRUNC, O_NOFOLLOW, O_NONBLOCK } = constants;

async function write(path: string, port: number, isPrivate: boolean): Promise<void> {
  const lane = Lane.of(`listener ${path}`);
  const flags = O_WRONLY | O_CREAT | O_TRUNC | (isPrivate ? O_NOFOLLOW | O_NONBLOCK : 0);
  const fd = await lane.call(calls.open, encodeUtf8(path), flags, isPrivate ? 0o600 : 0o666);
  await lane.call(calls.write, fd, Buffer.from(String(port))).finally(() => lane.call(calls.close, fd));
}

/** For listenPortFileName. A private file is for its owner only, and must be no symbolic link. It never rejects. */
export async function writePortFile(path: string, port: number, log: Logger, isPrivate = false): Promise<void> {
  const writing = write(path, port, isPrivate).catch((error: unknown) => {
    log.error(`cannot write the port number: ${describeError(error)}`);
  });
  if (!(await settlesWithin(writing, WAIT_MS))) log.warn(`${path} gets the port number once its disk answers`);
}
