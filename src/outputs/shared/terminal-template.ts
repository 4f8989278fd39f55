import { realpathSync } from "node:fs";
import type { Bytes } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { RenderingContext } from "../../module/context.js";
import { defuseControls } from "../../support/terminal.js";

export function isTerminalPath(path: string): boolean {
  return /^\/dev\/(console$|tty|pts\/|hvc|serial\/)/.test(path);
}

/** Also knows links such as /dev/stdout. Only those in /dev are followed, as any other folder may hang. */
export function leadsToTerminal(path: string | undefined): boolean {
  if (!path?.startsWith("/dev/")) return false;
  try {
    return isTerminalPath(path) || isTerminalPath(realpathSync(path));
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
