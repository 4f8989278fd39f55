import type { Bytes } from "../../../message/bytes.js";
import type { JsonObject } from "../../../message/json.js";
import type { RateLimit } from "../rate-limit.js";
import type { KernelRecord } from "./records.js";

/** What tells imklog and imkmsg apart. */
export interface KernelSettings {
  readonly name: "imklog" | "imkmsg";
  readonly logPath: string;
  /** -1 leaves it alone. */
  readonly consoleLogLevel: number;
  readonly rateLimit: RateLimit | undefined;
  readonly permitNonKernelFacility: boolean;
  /** Whether it goes on from the position that an earlier run has saved. */
  readonly resumes: boolean;
  /** Whether, without such a position, it leaves out the backlog: what the log holds when it is first read. */
  readonly skipsBacklog: boolean;
  /** Which records have the kernel's time, in place of the time of reading. */
  readonly kernelTime: "all" | "backlog" | "none";
  /** Each becomes a message. */
  textsOf(record: KernelRecord): readonly Bytes[];
  variablesOf?(record: KernelRecord): JsonObject;
}
