/** Compressed files are known by their first bytes, as omfile's zipLevel writes gzip under any name. */
import { once } from "node:events";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import { bytesOf } from "../message/bytes.js";
import { startProgram } from "../outputs/programs/run.js";

/** It throws for damage only after it has given what lies before that, but for the last 64 KiB at most. */
export type Unpacker = (packed: Iterable<Buffer>) => AsyncGenerator<Buffer>;

export const MAGIC_BYTES = 10;

async function* gunzip(packed: Iterable<Buffer>): AsyncGenerator<Buffer> {
  const stream = createGunzip({ chunkSize: 1 << 16 });
  // A stream's iterator would drop the chunks that it holds when an error comes.
  const ready: Buffer[] = [];
  let failure: unknown;
  let endStep = (): void => undefined;
  stream.on("data", (chunk: Buffer) => ready.push(chunk));
  stream.on("error", (error) => {
    failure = error;
    endStep();
  });
  const write = (chunk: Buffer): Promise<void> =>
    new Promise((resolve) => {
      endStep = resolve;
      stream.write(chunk, () => resolve());
    });
  const closed = new Promise((resolve) => stream.on("close", resolve));
  let given = 0;
  try {
    for (const chunk of packed) {
      // The next chunk is unpacked on another thread while these are searched.
      const [earlier, written] = [ready.splice(0), write(chunk)];
      yield* earlier;
      await written;
      given += chunk.length;
      if (failure !== undefined || stream.bytesWritten < given) break;
    }
    stream.end();
    await closed;
    yield* ready;
    if (failure !== undefined) throw failure;
    if (stream.bytesWritten < given) throw new Error(`what follows byte ${stream.bytesWritten} is not compressed`);
  } finally {
    stream.destroy();
  }
}

function through(program: string): Unpacker {
  return async function* (packed) {
    const { child, ended } = await startProgram([program, "-dc"], "pipe");
    const { stdin, stdout, stderr } = child as typeof child & {
      stdin: NodeJS.WritableStream;
      stdout: Readable;
      stderr: Readable;
    };
    try {
      const fed = pipeline(Readable.from(packed), stdin).catch((error: unknown) => error);
      const complaint = text(stderr);
      yield* stdout;
      const failure = await ended;
      if (failure !== undefined) throw new Error((await complaint).trim().split("\n")[0] || failure);
      const unfed = await fed;
      if (unfed !== undefined) throw unfed;
    } finally {
      if (child.kill("SIGKILL")) await once(child, "exit");
    }
  };
}

const UNPACKERS: readonly (readonly [RegExp, Unpacker])[] = [
  [/^\x1f\x8b/, gunzip],
  [/^\xfd7zXZ\0/, through("xz")],
  [/^\x5d\0\0/, through("xz")],
  [/^BZh[1-9](1AY&SY|\x17rE8P)/, through("bzip2")],
  [/^\x28\xb5\x2f\xfd/, through("zstd")],
  [/^\x04\x22\x4d\x18/, through("lz4")],
  [/^\x1f\x9d/, through("gzip")],
];

/** Undefined for a file that is not compressed. */
export function unpackerOf(start: Buffer): Unpacker | undefined {
  const magic = bytesOf(start);
  return UNPACKERS.find(([pattern]) => pattern.test(magic))?.[1];
}
