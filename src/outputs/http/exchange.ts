/** One HTTP request, with limits on the time to connect, the time to answer, and the size of the answer. */
import { type IncomingMessage, request as plainRequest } from "node:http";
import { type RequestOptions, request as secureRequest } from "node:https";
import { errorCode } from "../../support/errors.js";
import { MAX_TIMER_MS, monotonicMs } from "../../support/timing.js";

export interface Limits {
  /** Both are 0 for no limit. */
  readonly connectMs: number;
  readonly answerMs: number;
  readonly maxReplyBytes: number;
}

export interface Reply {
  readonly status: number;
  /** Cut at the limit. */
  readonly body: Buffer;
  readonly text: string;
  readonly retryAfter: string | undefined;
  /** The kinds of login that a proxy offers. */
  readonly challenges: readonly string[];
  readonly elapsedMs: number;
}

/** The server closed a kept connection just as the request set out. That says nothing about its health. */
export class StaleConnection extends Error {}

export class NoConnection extends Error {}
export class NoAnswer extends Error {}

export function isHangUp(error: unknown): boolean {
  return ["ECONNRESET", "EPIPE"].includes(errorCode(error) ?? "");
}

/** nginx, Apache and Go say this with a status of 400 to a plain request on a port for TLS. */
export function wantsTls({ status, text }: Reply): boolean {
  return status >= 400 && /plain HTTP|HTTP request to an HTTPS server/.test(text);
}

export function challengesOf(response: IncomingMessage): readonly string[] {
  return response.headersDistinct["proxy-authenticate"] ?? [];
}

function gather(response: IncomingMessage, maxBytes: number, startMs: number): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const finish = (): void => {
      const body = Buffer.concat(chunks, Math.min(size, maxBytes));
      resolve({
        status: response.statusCode ?? 0,
        body,
        text: body.toString("utf8"),
        retryAfter: response.headers["retry-after"],
        challenges: challengesOf(response),
        elapsedMs: monotonicMs() - startMs,
      });
    };
    response.on("data", (chunk: Buffer) => {
      chunks.push(chunk);
      size += chunk.length;
      if (size <= maxBytes) return;
      finish();
      response.destroy();
    });
    response.on("end", finish).on("error", () => reject(new Error("the answer broke off")));
  });
}

export async function exchange(options: RequestOptions, body: Buffer | undefined, limits: Limits): Promise<Reply> {
  const isSecure = options.protocol === "https:";
  const request = (isSecure ? secureRequest : plainRequest)(options);
  const timers: NodeJS.Timeout[] = [];
  const startMs = monotonicMs();
  let isAnswered = false;
  try {
    return await new Promise<Reply>((resolve, reject) => {
      const limit = (ms: number, what: string, Failure: typeof NoAnswer): NodeJS.Timeout | undefined => {
        if (ms === 0) return undefined;
        timers.push(setTimeout(() => reject(new Failure(`no ${what} within ${ms} ms`)), Math.min(ms, MAX_TIMER_MS)));
        return timers.at(-1);
      };
      limit(limits.answerMs, "answer", NoAnswer);
      request.on("socket", (socket) => {
        // A socket that comes from a proxy is connected already.
        if (request.reusedSocket || !(isSecure || socket.connecting)) return;
        const timer = limit(limits.connectMs, "connection", NoConnection);
        socket.once(isSecure ? "secureConnect" : "connect", () => clearTimeout(timer));
      });
      request.on("response", (response) => {
        isAnswered = true;
        gather(response, limits.maxReplyBytes, startMs).then(resolve, reject);
      });
      request.on("error", (error) => {
        // A server that refuses a body may answer and hang up before it is all sent. Its answer counts.
        if (isAnswered) return;
        const isStale = request.reusedSocket && isHangUp(error);
        reject(isStale ? new StaleConnection(error.message) : error);
      });
      request.end(body);
    });
  } catch (error) {
    request.destroy();
    throw error;
  } finally {
    for (const timer of timers) clearTimeout(timer);
    if (!request.writableFinished) request.destroy();
  }
}
