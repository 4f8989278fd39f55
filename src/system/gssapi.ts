/** Kerberos through the system's GSS-API library. What reads a file or asks a KDC goes through a lane. */
import { asBytes, type Bytes, bytesOf, EMPTY, encodeUtf8, toBuffer } from "../message/bytes.js";
import { describeError, errorCode } from "../support/errors.js";
import { STALL_MS } from "../support/timing.js";
import { requireAddon } from "./addon.js";
import { type Argument, addonCall, Lane } from "./lane.js";

/** By the result of native/gssapi.cc. */
const STATES = ["done", "continues", "failed"] as const;

interface GssCalls {
  gssOpenContext(): number;
  gssCloseContext(id: number): void;
  gssWrap(id: number, data: Buffer, encrypts: boolean): Buffer;
  gssUnwrap(id: number, token: Buffer): Buffer;
}

export interface HandshakeStep {
  readonly isDone: boolean;
  /** For the peer, unless it is empty. */
  readonly token: Bytes;
}

export class GssError extends Error {
  constructor(
    message: string,
    /** Tells the peer what went wrong, unless it is empty. */
    readonly token: Bytes = EMPTY,
  ) {
    super(message);
  }
}

function decode(result: number, output: Buffer): HandshakeStep {
  if (STATES[result] !== "failed") return { isDone: STATES[result] === "done", token: bytesOf(output) };
  const end = output.indexOf(0);
  throw new GssError(output.toString("utf8", 0, end), bytesOf(output, end + 1));
}

/** Each kind of call has a lane, so a KDC that hangs does not hold up the senders who come with their tickets. */
async function call(name: string, suspect: string, ...args: Argument[]): Promise<HandshakeStep> {
  try {
    return await Lane.of(name).callInTime(addonCall(name, decode), ...args);
  } catch (error) {
    if (errorCode(error) !== "ETIMEDOUT") throw error;
    throw new GssError(`no answer from ${suspect} for ${STALL_MS / 1000} s`);
  }
}

export async function loadGssLibrary(): Promise<void> {
  requireAddon("GSS-API");
  await call("gssLoad", "the disk", asBytes("library")).catch((error: unknown) => {
    const remedy = "install MIT Kerberos, which is the package libgssapi-krb5-2 on Debian";
    throw new Error(`cannot load the GSS-API library (${describeError(error)}); ${remedy}`);
  });
}

/** Rejects unless the keytab can be read, and has a key of that service. */
export async function findServiceKeys(service: string): Promise<void> {
  await call("gssFindKeys", "the keytab's disk", encodeUtf8(service));
}

/** One side of one connection. `service` is "host", "host@logs.example.net", or a principal, which has a slash. */
export class SecurityContext {
  private readonly addon = requireAddon<GssCalls>("GSS-API");
  private readonly id = this.addon.gssOpenContext();

  constructor(private readonly service: string) {}

  /** A client's step, with no token at first. */
  initiate(token: Bytes = EMPTY): Promise<HandshakeStep> {
    return call("gssInitiate", "the KDC or the ticket cache", encodeUtf8(this.service), this.id, token);
  }

  accept(token: Bytes): Promise<HandshakeStep> {
    return call("gssAccept", "the disk of the keytab or the replay cache", encodeUtf8(this.service), this.id, token);
  }

  wrap(data: Buffer, encrypts: boolean): Buffer {
    return this.addon.gssWrap(this.id, data, encrypts);
  }

  /** Throws if the token was changed. If the client has asked for it, one that is out of order fails too. */
  unwrap(token: Bytes): Buffer {
    // The library writes into the token that it is given.
    return this.addon.gssUnwrap(this.id, toBuffer(token));
  }

  close(): void {
    this.addon.gssCloseContext(this.id);
  }
}
