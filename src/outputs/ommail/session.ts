/** One connection to a mail server. nodemailer is given the socket, so that it looks up no names. */
import type { Socket } from "node:net";
import SMTPConnection from "nodemailer/lib/smtp-connection";
import { decodeUtf8 } from "../../message/bytes.js";
import type { ModuleContext } from "../../module/context.js";
import { MAX_TIMER_MS } from "../../support/timing.js";
import { dial, withTimeout } from "../../transport/dial/dial.js";
import type { ClientTls } from "../shared/client-tls.js";
import { tlsModeOf, type Values } from "./parameters.js";

/** What nodemailer adds to an error. */
export interface SmtpError extends Error {
  readonly code?: string | undefined;
  readonly responseCode?: number | undefined;
  readonly recipient?: string | undefined;
}

type Done<Result> = (error?: Error | null, result?: Result) => void;

/** Given to nodemailer as its time limits, so that ours always end a wait first. */
const NO_LIMIT_MS = Math.floor(MAX_TIMER_MS / 2);
const QUIT_SECONDS = 1;

export class Session {
  private constructor(
    private readonly socket: Socket,
    private readonly connection: SMTPConnection,
    private readonly values: Values,
    private readonly signal: AbortSignal,
  ) {
    // `step` listens for errors while it runs. One that comes between two steps must not end the daemon.
    connection.on("error", () => undefined);
  }

  static async open(
    values: Values,
    tls: ClientTls | undefined,
    { globals, hostname }: ModuleContext,
    signal: AbortSignal,
  ): Promise<Session> {
    const { server: host, port, timeout: timeoutSeconds, uid: user, pwd: pass } = values;
    const plain = { tls: undefined, localAddress: undefined, keepAlive: undefined };
    const socket = await dial({ host, port }, { globals, timeoutSeconds, ...plain }, signal);
    const mode = tlsModeOf(values);
    const connection = new SMTPConnection({
      ...{ connection: socket, host, port, name: decodeUtf8(hostname), tls: tls?.context },
      ...{ secure: mode === "implicit", requireTLS: mode === "starttls", ignoreTLS: mode === "off" },
      ...{ connectionTimeout: NO_LIMIT_MS, greetingTimeout: NO_LIMIT_MS, socketTimeout: NO_LIMIT_MS },
    });
    const session = new Session(socket, connection, values, signal);
    try {
      await session.step("greeting", (done) => connection.connect(done));
      if (user !== undefined)
        await session.step("answer to the login", (done) => connection.login({ user, pass }, done));
      return session;
    } catch (error) {
      session.destroy();
      throw error;
    }
  }

  /** Resolves with an error for each recipient that was refused, and throws if none took the mail. */
  async send(recipients: readonly string[], mail: string): Promise<readonly SmtpError[]> {
    const envelope = { from: this.values.mailFrom, to: [...recipients] };
    const refusals = await this.step<readonly SmtpError[]>("answer to a mail", (done) =>
      this.connection.send(envelope, mail, (error, info) => done(error, info?.rejectedErrors)),
    );
    return refusals ?? [];
  }

  /** Never throws: the mails have been confirmed. */
  async quit(): Promise<void> {
    await this.step("answer to QUIT", () => this.connection.quit(), QUIT_SECONDS).catch(() => undefined);
    this.destroy();
  }

  destroy(): void {
    this.connection.close();
    this.socket.destroy();
  }

  private step<Result>(
    what: string,
    begin: (done: Done<Result>) => void,
    seconds = this.values.timeout,
  ): Promise<Result | undefined> {
    const { connection } = this;
    return withTimeout(seconds, what, this.signal, (limit) => {
      return new Promise((resolve, reject) => {
        const onEnd = (): void => done(new Error("it closed the connection"));
        const done: Done<Result> = (error, result) => {
          connection.off("error", done).off("end", onEnd);
          if (error) reject(error);
          else resolve(result);
        };
        limit.addEventListener("abort", () => done(limit.reason));
        connection.on("error", done).on("end", onEnd);
        begin(done);
      });
    });
  }
}
