import { constants } from "node:fs";
import { bytesOf, decodeUtf8, encodeUtf8 } from "../message/bytes.js";
import { access, readFile, stat, typeOf } from "./file-calls.js";
import { Lane } from "./lane.js";
import { unlessHung } from "./user-files.js";

/** What the kernel reads to learn a program's format. */
const HEAD_BYTES = 256;
/** The kernel follows no more interpreters than this. */
const MAX_INTERPRETERS = 4;
const lane = Lane.of("programs");

/** Undefined unless the path is a program. */
async function headOf(path: string): Promise<string | undefined> {
  const name = encodeUtf8(path);
  if (typeOf(await lane.callInTime(stat, name)) !== constants.S_IFREG) return undefined;
  await lane.callInTime(access, name, constants.X_OK);
  // A program need not be readable.
  const head = await lane.callInTime(readFile, name, HEAD_BYTES).catch(unlessHung);
  return head ? decodeUtf8(bytesOf(head)) : "";
}

/**
 * Call this before `spawn`, which holds the event loop until the kernel has opened the program. It touches the same
 * files through a lane, and rejects if one hangs. Every other fault is left for `spawn` to report.
 * A disk that stops between the two still holds the event loop.
 */
export async function probeProgram(program: string, interpreters = 0): Promise<void> {
  const folders = (process.env.PATH ?? "/usr/bin:/bin").split(":");
  for (const path of program.includes("/") ? [program] : folders.map((folder) => `${folder || "."}/${program}`)) {
    const head = await headOf(path).catch(unlessHung);
    if (head === undefined) continue;
    const interpreter = /^#![ \t]*([^ \t\n\0]+)/.exec(head)?.[1];
    if (interpreter !== undefined && interpreters < MAX_INTERPRETERS) await probeProgram(interpreter, interpreters + 1);
    return;
  }
}
