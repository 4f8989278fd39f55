/** Where logweir's own code lies, as a stack trace names it: in files, or in the pack that bundle.cts runs. */
const OWN_FOLDER = decodeURIComponent(new URL("..", import.meta.url).pathname);
const PACKED = "/logweir.pack/";

function isOwnFrame(frame: string): boolean {
  const at = frame.indexOf(OWN_FOLDER);
  return frame.includes(PACKED) || (at >= 0 && !frame.slice(at + OWN_FOLDER.length).includes("node_modules"));
}

/**
 * Whether an exception that nobody caught came out of logweir's own code alone. Then some part is in a state that
 * nobody has planned for, and may be losing messages unseen. One from a user's module or a library leaves ours sound.
 */
export function isOwnFault(error: unknown): boolean {
  const frames = error instanceof Error ? (error.stack?.match(/^ +at .*(?:\(| |file:\/\/)\/.*:\d+/gm) ?? []) : [];
  return frames.length > 0 && frames.every(isOwnFrame);
}
