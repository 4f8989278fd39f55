/** Where logweir's own code lies, as a stack trace names it. */
const OWN_FOLDER = decodeURIComponent(new URL("..", import.meta.url).pathname);

/**
 * Whether an exception that nobody caught came out of logweir's own code alone. Then some part is in a state that
 * nobody has planned for, and may be losing messages unseen. One from a user's module or a library leaves ours sound.
 */
export function isOwnFault(error: unknown): boolean {
  const frames = error instanceof Error ? (error.stack?.match(/^ +at .*(?:\(| |file:\/\/)\/.*:\d+/gm) ?? []) : [];
  return (
    frames.length > 0 &&
    frames.every(
      (frame) =>
        frame.includes(OWN_FOLDER) &&
        !frame.slice(frame.indexOf(OWN_FOLDER) + OWN_FOLDER.length).includes("node_modules"),
    )
  );
}
