import type { Socket } from "node:net";
import { unsentBytes } from "../../system/network-options.js";

const LOOK_MS = 1000;

/**
 * Writes, and resolves once the kernel has it all. With a slow target that can take minutes, so meanwhile `progress`
 * is called whenever the kernel's queue has moved. Fails after `timeoutSeconds` without that, unless they are 0.
 */
export function writeWatched(
  socket: Socket,
  data: string | Buffer,
  timeoutSeconds: number,
  signal: AbortSignal,
  progress: () => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    let [unsent, quietSeconds]: [number | undefined, number] = [undefined, 0];
    const end = (error?: unknown): void => {
      clearInterval(watch);
      signal.removeEventListener("abort", giveUp);
      if (error) reject(error);
      else resolve();
    };
    const giveUp = (): void => end(signal.reason);
    const watch = setInterval(() => {
      const before = unsent;
      unsent = unsentBytes(socket);
      if (before !== undefined && unsent !== before) {
        quietSeconds = 0;
        progress();
      } else if (++quietSeconds === timeoutSeconds) end(new Error(`no room for more data within ${timeoutSeconds} s`));
    }, LOOK_MS);
    signal.addEventListener("abort", giveUp);
    // A write that the socket's destruction cancelled is reported without an error.
    socket.write(data, "latin1", (error) => end(error ?? (socket.destroyed && new Error("it closed the connection"))));
  });
}
