import type { RecordOptions } from "../../framing/file-records.js";
import type { InputContext } from "../../module/input.js";
import { canWatchFolders } from "../../system/inotify.js";
import { Disk } from "./disk.js";
import { Folders } from "./folders.js";
import { recordOptionsOf } from "./intake.js";
import type { FileValues, ModuleValues } from "./parameters.js";
import { Tasks } from "./tasks.js";

/** What the folders, names and files of one input share. */
export class Scope {
  readonly tasks: Tasks;
  readonly folders = new Folders();
  readonly recordOptions: RecordOptions;
  readonly watchesFolders: boolean;
  /** The silence that ends a record of several lines. */
  readonly readTimeoutMs: number;
  /** Set while something downstream is full, and resolves when that is over. */
  congestion: Promise<void> | undefined = undefined;
  private readonly disks = new Map<bigint, Disk>();

  constructor(
    readonly values: FileValues,
    module: ModuleValues,
    readonly context: InputContext,
    /** Says that the state to be saved has changed. */
    readonly changed: () => void,
  ) {
    this.tasks = new Tasks(context.account);
    this.recordOptions = recordOptionsOf(values, context);
    this.watchesFolders = module.mode !== "polling" && canWatchFolders();
    this.readTimeoutMs = (values.readTimeout ?? module.readTimeout) * 1000 || Infinity;
  }

  /** Paths whose device is not known yet share one Disk. */
  disk(device = 0n): Disk {
    const disk = this.disks.get(device) ?? new Disk(this.values.file, device);
    this.disks.set(device, disk);
    return disk;
  }

  congested(): void {
    this.congestion ??= this.context.whenClear().then(() => {
      this.congestion = undefined;
    });
  }
}
