/** The control socket. A client sends one line of JSON, `{"command": ...}`, and reads lines of JSON until the end. */
import { once } from "node:events";
import { constants } from "node:fs";
import { connect, createServer, type Server, type Socket } from "node:net";
import { encodeUtf8 } from "../message/bytes.js";
import { describeError, errorCode } from "../support/errors.js";
import * as fs from "../system/file-calls.js";
import { Lane } from "../system/lane.js";
import { MAX_SOCKET_PATH_BYTES } from "../system/sockets.js";

const MAX_REQUEST_BYTES = 65_536;
const REQUEST_TIMEOUT_MS = 10_000;
const MAX_CLIENTS = 64;

export type Request = Readonly<Record<string, unknown>>;

/** Resolves with the one answer, or with undefined if it goes on writing to the socket itself. */
export type Command = (request: Request, client: Socket) => object | undefined | Promise<object | undefined>;

async function removeIfStale(path: string): Promise<void> {
  const lane = Lane.of("daemon");
  const status = await lane.callInTime(fs.lstat, encodeUtf8(path)).catch(fs.unlessMissing);
  if (!status) return;
  if (fs.typeOf(status) !== constants.S_IFSOCK) throw new Error("it exists and is no socket");
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if (errorCode(error) !== "ECONNREFUSED") throw error;
    return lane.callInTime(fs.remove, encodeUtf8(path));
  } finally {
    probe.destroy();
  }
  throw new Error("another daemon is listening on it");
}

export class ControlServer {
  private readonly server: Server = createServer({ allowHalfOpen: true }, (client) => this.accept(client));
  private readonly clients = new Set<Socket>();

  /** Commands wait for `ready`, so the socket can be made before privileges are dropped. */
  constructor(
    private readonly commands: Readonly<Record<string, Command>>,
    private readonly ready: Promise<unknown>,
  ) {
    this.server.maxConnections = MAX_CLIENTS;
  }

  async listen(path: string): Promise<void> {
    // Node would cut a longer path, and report no error.
    if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) {
      throw new Error(`the path is longer than ${MAX_SOCKET_PATH_BYTES} bytes`);
    }
    await removeIfStale(path);
    // listen() binds at once, so the socket is never open to others, even for a moment.
    const umask = process.umask(0o177);
    try {
      this.server.listen(path);
    } finally {
      process.umask(umask);
    }
    await once(this.server, "listening");
    // A failed accept, as when descriptors run out, is the client's to notice.
    this.server.on("error", () => undefined);
  }

  close(): void {
    this.server.close();
    for (const client of this.clients) client.destroy();
  }

  private accept(client: Socket): void {
    this.clients.add(client);
    client.on("close", () => this.clients.delete(client));
    client.on("error", () => client.destroy());
    client.setTimeout(REQUEST_TIMEOUT_MS, () => client.destroy());
    let text = "";
    const read = (chunk: string): void => {
      text += chunk;
      if (text.length > MAX_REQUEST_BYTES) client.destroy();
      else if (text.includes("\n")) {
        client.off("data", read).setTimeout(0);
        void this.answer(text.slice(0, text.indexOf("\n")), client);
      }
    };
    client.setEncoding("utf8").on("data", read);
    client.on("end", () => {
      if (!text.includes("\n")) client.destroy();
    });
  }

  private async answer(line: string, client: Socket): Promise<void> {
    let reply: object | undefined;
    try {
      await this.ready;
      const request = JSON.parse(line) as Request;
      const name = String(request.command);
      if (!Object.hasOwn(this.commands, name)) throw new Error(`unknown command ${JSON.stringify(name)}`);
      reply = await this.commands[name]?.(request, client);
    } catch (error) {
      reply = { error: describeError(error) };
    }
    if (reply !== undefined) client.end(`${JSON.stringify(reply)}\n`, () => client.destroy());
  }
}
