import { StringDecoder } from "node:string_decoder";
import { asBytes, type Bytes, encodeUtf8, toBuffer } from "../message/bytes.js";
import { defuseControls } from "./terminal.js";

/** The controls that move, erase, colour or switch a mode. None makes a terminal answer, or reaches beyond its screen. */
const HARMLESS = /(\x1b\[\??[\d;]*[A-MPSTX@dfhlmrsu]|\x1b[78=>DEM]|\x1b[()][0AB]|[\0\x07-\x0f\x11\x13])/;
const UNFINISHED_ESCAPE = /\x1b(?:\[\??[\d;]{0,64}|[()])?$/;

/** Lets a device draw on a terminal. Other controls, which could set the clipboard or type for the user, are spelled out. */
export class ScreenFilter {
  private readonly decoder = new StringDecoder();
  private held = "";

  push(chunk: Bytes): Bytes {
    const text = this.held + encodeUtf8(this.decoder.write(toBuffer(chunk)));
    this.held = UNFINISHED_ESCAPE.exec(text)?.[0] ?? "";
    const parts = text.slice(0, text.length - this.held.length).split(HARMLESS);
    return asBytes(parts.map((part, index) => (index % 2 === 1 ? part : defuseControls(asBytes(part)))).join(""));
  }
}
