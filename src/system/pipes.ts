import { optionalAddon, requireAddon } from "./addon.js";

export interface Pipe {
  readonly reading: number;
  readonly writing: number;
}

interface PipeCalls {
  createPipe(nonBlockingEnd: 0 | 1): [number, number];
  bytesInPipe(fd: number): number;
}

/** PIPE_BUF: a pipe takes so much whole or not at all, whoever else writes to it. */
export const ATOMIC_PIPE_BYTES = 4096;

/** The end that the daemon uses never blocks; the other does. Undefined without the addon. */
export function createPipe(ours: keyof Pipe): Pipe | undefined {
  const ends = optionalAddon<PipeCalls>()?.createPipe(ours === "reading" ? 0 : 1);
  return ends && { reading: ends[0], writing: ends[1] };
}

export function bytesInPipe(pipe: Pipe): number {
  return requireAddon<PipeCalls>("a pipe").bytesInPipe(pipe.reading);
}
