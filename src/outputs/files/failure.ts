import { constants } from "node:fs";
import { asBytes, type Bytes, decodeUtf8 } from "../../message/bytes.js";
import type { Failure } from "../../module/output.js";
import { describeError, errorCode } from "../../support/errors.js";
import { access } from "../../system/file-calls.js";
import type { FileSettings } from "./model.js";

const ERRORS_OF_ONE_NAME = [
  "ENOENT",
  "EACCES",
  "EPERM",
  "EISDIR",
  "ENOTDIR",
  "ELOOP",
  "ENAMETOOLONG",
  "ENXIO",
  "EINVAL",
];

/** A dynamic file's fault is its own if it is about the name, and the folder that the config names is in order. */
export async function failureOf(path: Bytes, cause: unknown, settings: FileSettings | undefined): Promise<Failure> {
  const [name, text] = [decodeUtf8(path), describeError(cause)];
  const mayBeLocal =
    settings?.isDynamic && !settings.suspendsForOne && ERRORS_OF_ONE_NAME.includes(errorCode(cause) ?? "");
  const isLocal =
    mayBeLocal &&
    settings.lane
      .callInTime(access, settings.root || asBytes("/"), settings.root.length > 1 ? constants.W_OK : constants.F_OK)
      .then(
        () => true,
        () => false,
      );
  return { cause: text.includes(name) ? text : `${name}: ${text}`, isLocal: (await isLocal) === true };
}
