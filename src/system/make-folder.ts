import { dirname } from "node:path";
import { type Bytes, encodeUtf8 } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";

/** Makes a folder and its missing parents, as `mkdir -p` does. `makeOne` chooses the lane, the mode and how long to wait. */
export async function makeFolder(path: string, makeOne: (path: Bytes) => Promise<unknown>): Promise<void> {
  const make = (): Promise<unknown> =>
    makeOne(encodeUtf8(path)).catch((error) => {
      if (errorCode(error) !== "EEXIST") throw error;
    });
  try {
    await make();
  } catch (error) {
    if (errorCode(error) !== "ENOENT" || dirname(path) === path) throw error;
    await makeFolder(dirname(path), makeOne);
    await make();
  }
}
