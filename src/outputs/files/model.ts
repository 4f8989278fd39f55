/** What the parts of the file writer say to each other. */
import type { Bytes } from "../../message/bytes.js";
import type { Failure } from "../../module/output.js";
import type { Account } from "../../stats/account.js";
import type { DescriptorPool } from "../../system/descriptors.js";
import type { Lane } from "../../system/lane.js";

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
  /** Whether the command gets the file's path as its last argument. */
  readonly passesPath?: boolean | undefined;
  readonly size?: number | undefined;
  readonly everyMs?: number | undefined;
  readonly keep?: number | undefined;
  readonly compress?: boolean;
}

export interface FileSettings {
  /** Where trouble that costs no message is reported. */
  readonly account: Account;
  /** The thread for all calls that take a path, such as open and stat. */
  readonly lane: Lane;
  /** A file that cannot reserve a descriptor takes turns with the other files of this pool. */
  readonly pool: DescriptorPool;
  /** The folder that the config names. */
  readonly root: Bytes;
  readonly isDynamic: boolean;
  /** Whether one dynamic file that cannot be opened suspends the whole action. */
  readonly suspendsForOne?: boolean | undefined;
  /** Whether `..` in a dynamic name is left as it is. */
  readonly mayLeaveFolder?: boolean | undefined;
  /** False refuses a path whose last part is a symbolic link. */
  readonly followsLinks?: boolean | undefined;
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

/** Whoever appends records to a file. */
export interface Appender {
  readonly settings: FileSettings;
  written(count: number): void;
  /** Its oldest record is half written where nothing can be cut off. The file keeps the rest for its next write. */
  countTornAsWritten(): void;
  /** The file cannot be written. The appender must withdraw its records. */
  failed(failure: Failure): void;
}
