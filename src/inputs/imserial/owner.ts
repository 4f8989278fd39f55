import type { InputContext } from "../../module/input.js";
import type { PortConsole } from "../../serial/console.js";
import type { DeviceOptions } from "../../serial/link.js";
import type { Capture } from "./capture.js";
import type { Dialogue } from "./dialogue.js";
import type { Settings } from "./parameters.js";

/** The input that a session works for. A reload can give it another. */
export interface Owner {
  readonly settings: Settings;
  readonly context: InputContext;
  readonly capture: Capture | undefined;
  readonly deviceOptions: DeviceOptions;
  readonly dialogue: Dialogue;
  readonly console: PortConsole;
}
