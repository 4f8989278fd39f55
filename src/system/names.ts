/** The addresses of host names, from the C library. A name server that does not answer fails only its own names. */
import { isIP, type LookupFunction } from "node:net";
import { domainToASCII } from "node:url";
import { type Bytes, encodeUtf8 } from "../message/bytes.js";
import { STALL_MS, settlesWithin } from "../support/timing.js";
import { type BlockingCall, Lane } from "./lane.js";

/** 0 stands for both. */
export type IpVersion = 0 | 4 | 6;

/** By the result of native/names.cc. These are the codes of Node's own look-up. */
const FAILURES = [undefined, "ENOTFOUND", "EAI_AGAIN", "EAI_FAIL"];

/** Gives the addresses, or the code of a failure. */
const getaddrinfo: BlockingCall<[name: Bytes, version: IpVersion], string[] | string> = {
  name: "getaddrinfo",
  decode: (result, output) => FAILURES[result] ?? output.toString().trimEnd().split(" "),
  async portable(name, family) {
    // biome-ignore lint/style/noRestrictedImports: this is a lane's portable call.
    const { lookup } = await import("node:dns/promises");
    return (await lookup(name, { all: true, family })).map(({ address }) => address);
  },
};

/** Node has no such call, so without the addon no name is found. */
const canonicalName: BlockingCall<[name: Bytes], string | undefined> = {
  name: "canonicalName",
  decode(result, output) {
    const code = FAILURES[result];
    if (code !== undefined && code !== "ENOTFOUND") throw failure(code, "this host's name");
    return output.toString() || undefined;
  },
  portable: async () => undefined,
};

/** All who ask for a name at one time share one look-up. */
const running = new Map<string, Promise<string[]>>();
/**
 * Answers that came too late for their callers. With the first name server dead and the second alive every answer is
 * late, so the next caller gets the last one at once.
 */
const late = new Map<string, string[]>();

function failure(code: string, host: string, reason = ""): Error {
  return Object.assign(new Error(`getaddrinfo ${code} ${host}${reason}`), { code });
}

async function lookUp(key: string, host: string, version: IpVersion): Promise<string[]> {
  const name = encodeUtf8(/[^\0-\x7f]/.test(host) ? domainToASCII(host) : host);
  const asked = Lane.of("names").call(getaddrinfo, name, version);
  const isInTime = await settlesWithin(asked, STALL_MS);
  const found = await asked.finally(() => {
    running.delete(key);
    late.delete(key);
  });
  if (typeof found === "string") throw failure(found, host);
  const addresses = [...new Set(found)];
  if (!isInTime) late.set(key, addresses);
  return addresses;
}

/** Gives at least one address, or rejects within STALL_MS. */
export async function addressesOf(host: string, version: IpVersion): Promise<string[]> {
  if (isIP(host)) return [host];
  const key = `${version} ${host}`;
  const answer = running.get(key) ?? lookUp(key, host, version);
  running.set(key, answer);
  const settles = settlesWithin(answer, STALL_MS);
  const last = late.get(key);
  if (last) return last;
  if (await settles) return answer;
  throw failure("ETIMEDOUT", host, `: no answer from the name server for ${STALL_MS / 1000} s`);
}

/** A host's full name, or undefined if it is not known. Waits as long as the name server takes, and rejects if that fails. */
export function canonicalNameOf(host: string): Promise<string | undefined> {
  return Lane.of("names").call(canonicalName, encodeUtf8(host));
}

/** For the `lookup` option of Node's sockets and agents, which would otherwise take a thread of libuv's pool. */
export const lookup: LookupFunction = (host, { family, all }, done) => {
  addressesOf(host, family === 4 || family === 6 ? family : 0).then(
    (addresses) => {
      const found = addresses.map((address) => ({ address, family: isIP(address) }));
      if (all) done(null, found);
      else done(null, found[0]?.address ?? "", found[0]?.family);
    },
    (error: Error) => done(error, ""),
  );
};
