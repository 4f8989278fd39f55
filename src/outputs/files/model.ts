/** What the parts of the file writer say to each other. */
import type { Bytes } from "../../message/bytes.js";
import type { Account } from "../../stats/account.js";
import { describeError, errorCode } from "../../support/errors.js";

/** How a new file or folder is made. An id of -1 leaves the daemon's own. */
export interface Creation {
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
}

export interface Rotation {
  /** Calls for `command` once the file has reached this size. */
  readonly sizeLimit?: number | undefined;
  readonly command?: readonly string[] | undefined;
  readonly size?: number | undefined;
  readonly everyMs?: number | undefined;
  readonly keep?: number | undefined;
  readonly compress?: boolean;
}

export interface FileSettings {
  /** Where trouble that costs no message is reported. */
  readonly account: Account;
  /** The folder that the config names. Files are opened in its lane. */
  readonly root: Bytes;
  /** A file is made if it is missing, a pipe must exist, and standard output is open already. */
  readonly kind: "file" | "pipe" | "stdout";
  readonly file?: Creation;
  /** Undefined if missing folders are not to be made. */
  readonly folder?: Creation | undefined;
  readonly failOnChownFailure?: boolean;
  readonly sync?: boolean;
  readonly zipLevel?: number;
  /** Lets text gather for this long, so that it compresses better. */
  readonly gatherMs?: number;
  /** Starts each empty file. */
  readonly header?: Buffer | undefined;
  readonly rotation?: Rotation | undefined;
}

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

/** Why a file takes nothing now. */
export class Fault extends Error {
  /** The trouble is with this name, and says nothing about the other files of its disk. */
  readonly isLocal: boolean;

  constructor(name: string, cause: unknown) {
    const text = describeError(cause);
    super(text.includes(name) ? text : `${name}: ${text}`, { cause });
    this.isLocal = ERRORS_OF_ONE_NAME.includes(errorCode(cause) ?? "");
  }
}

/** A file, as those who write to it see it. */
export interface Target {
  readonly fault: Fault | undefined;
  readonly waitingBytes: number;
  /** Gives up the chosen records, but for those that are being written. */
  withdraw(chosen: (author: Author) => boolean): void;
}

/** Whoever appends a record. It hears of each exactly once, through `written` or `withdrawn`. */
export interface Author {
  readonly settings: FileSettings;
  /** Whether its records wait for a file that fails. */
  readonly patient: boolean;
  written(count: number, bytes: number): void;
  withdrawn(count: number, bytes: number, fault: Fault | undefined): void;
  /** A file in which it has records has failed, perhaps not for the first time. */
  blocked?(file: Target, fault: Fault): void;
}
