// biome-ignore lint/style/noRestrictedImports: it reads only links in /dev and /proc/self.
import { readlinkSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { Bytes } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { RenderingContext } from "../../module/context.js";
import { defuseControls } from "../../support/terminal.js";

const KERNEL_FOLDERS = /^\/(dev\/(?!shm\/)(?!fd\/\d+\/)|proc\/self\/fd\/\d+$)/;
const MAX_LINKS = 8;

export function isTerminalPath(path: string): boolean {
  return /^\/dev\/(console$|tty|pts\/|hvc|serial\/)/.test(path);
}

/** Also knows links such as /dev/stdout. Only those in /dev are followed, as any other folder may hang. */
export function leadsToTerminal(path: string | undefined, links = 0): boolean {
  if (path === undefined || links > MAX_LINKS || !KERNEL_FOLDERS.test(path)) return false;
  try {
    return isTerminalPath(path) || leadsToTerminal(resolve(dirname(path), readlinkSync(path)), links + 1);
  } catch {
    return false;
  }
}

/** Renders a template. For a terminal, control characters pass only where the template itself holds them. */
export function rendererFor(context: RenderingContext, name: string, isTerminal: boolean): (message: Message) => Bytes {
  const { render, escaping } = context.template(name);
  if (!isTerminal) return render;
  if (escaping === "none") return context.template(name, { escape: defuseControls }).render;
  // The template's own escaping must stay, so its constants cannot be told from the message's text.
  return (message) => render(message).split("\n").map(defuseControls).join("\n") as Bytes;
}
