import { chromium } from "playwright-core";
import { findProgram } from "./peers.js";

/** Chromium would otherwise call its maker's servers. */
const OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"];

export function launchChromium() {
  return chromium.launch({ executablePath: findProgram("chromium"), args: ["--disable-gpu", ...OFFLINE] });
}
