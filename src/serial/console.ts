/**
 * The daemon's side of `logweir console`. After its request, a client sends lines of ConsoleInput and reads lines of
 * ConsoleReply. A port's console outlasts its links, and a reload that keeps the port.
 */
import type { Socket } from "node:net";
import { asBytes, type Bytes, bytesOf } from "../message/bytes.js";
import type { ModuleContext } from "../module/context.js";
import type { Account } from "../stats/account.js";
import { describeError } from "../support/errors.js";
import { sleep } from "../support/timing.js";
import { type PortAddress, parsePortAddress, portKey } from "./address.js";
import type { Link } from "./link.js";

/** What a watcher that reads slowly may cost. Beyond it, bytes are skipped for that watcher alone. */
const MAX_BACKLOG_BYTES = 1 << 20;
/** Half of the control socket's clients, so that `status` and `reload` always get through. */
const MAX_WATCHERS = 32;
const MAX_INPUT_LINE_BYTES = 65_536;
const WRITE_RETRY_MS = 50;

export interface ConsoleRequest {
  readonly port: string;
  /** Who joins, in the client's own words. Only the daemon's user can open the control socket. */
  readonly user: string;
  /** "type" falls back on watching. "take" also displaces whoever types. */
  readonly role: "watch" | "type" | "take";
}

export interface ConsoleInput {
  readonly typed?: Bytes;
  readonly break?: boolean;
  /** The client will type no more, and watches from now on. */
  readonly done?: boolean;
}

export interface ConsoleReply {
  readonly data?: Bytes;
  readonly note?: string;
  /** Whether this client may type from now on. The first reply has it. */
  readonly types?: boolean;
  /** Answers a break. */
  readonly breakSent?: boolean;
  readonly error?: string;
}

export interface ConsoleOwner {
  readonly port: PortAddress;
  readonly writable: boolean;
  readonly account: Account;
}

interface Watcher {
  readonly socket: Socket;
  readonly user: string;
  skipped: number;
}

function send({ socket }: Watcher, reply: ConsoleReply): void {
  if (socket.writable && socket.writableLength <= 2 * MAX_BACKLOG_BYTES) socket.write(`${JSON.stringify(reply)}\n`);
}

/** The consoles of the running inputs. */
export function consolesOf({ shared }: Pick<ModuleContext, "shared">): Set<PortConsole> {
  return shared("consoles", () => new Set<PortConsole>());
}

export class PortConsole {
  readonly watchers = new Set<Watcher>();
  private readonly links = new Set<Link>();
  private typist: Watcher | undefined = undefined;
  /** Counts what is typed, so that others can tell whether anything has been. */
  inputs = 0;

  constructor(public owner: ConsoleOwner) {}

  get hasTypist(): boolean {
    return this.typist !== undefined;
  }

  handTo(owner: ConsoleOwner): void {
    this.owner = owner;
    if (!owner.writable) this.endTyping("the port is no longer writable");
  }

  linkOpened(link: Link): void {
    this.links.add(link);
    this.tellAll(link.peer === undefined ? "the port is open" : `connected to ${link.peer}`);
  }

  linkClosed(link: Link): void {
    if (this.links.delete(link)) this.tellAll(link.peer === undefined ? "the port is closed" : `${link.peer} is gone`);
  }

  show(chunk: Buffer): void {
    for (const watcher of this.watchers) {
      if (watcher.skipped > 0 || watcher.socket.writableLength > MAX_BACKLOG_BYTES) watcher.skipped += chunk.length;
      else send(watcher, { data: bytesOf(chunk) });
    }
  }

  close(): void {
    for (const watcher of this.watchers) {
      send(watcher, { error: `the daemon no longer reads ${this.owner.port.text}` });
      this.leave(watcher);
    }
  }

  join(socket: Socket, { user, role }: Omit<ConsoleRequest, "port">): void {
    const watcher: Watcher = { socket, user, skipped: 0 };
    const { port, writable, account } = this.owner;
    if (role === "take") this.endTyping(`${user} has taken the keyboard`);
    const obstacle = writable ? this.typist && `${this.typist.user} is typing` : 'the input lacks writable="on"';
    const types = role !== "watch" && obstacle === undefined;
    if (types) this.typist = watcher;
    this.watchers.add(watcher);
    account.log.info(`${user} joined the console, to ${types ? "type" : "watch"}`);
    const why = role === "watch" || types ? "" : `, as ${obstacle}`;
    const state = this.links.size === 0 ? "; it is not open at present" : "";
    send(watcher, { types, note: `${types ? "joined" : "watching"} ${port.text}${why}${state}` });
    socket.on("drain", () => {
      if (watcher.skipped > 0)
        send(watcher, { note: `skipped ${watcher.skipped} bytes that came faster than they were read` });
      watcher.skipped = 0;
    });
    const leave = (): void => this.leave(watcher);
    socket.once("close", leave);
    this.serve(watcher).then(leave, leave);
  }

  private leave(watcher: Watcher): void {
    if (!this.watchers.delete(watcher)) return;
    if (this.typist === watcher) this.typist = undefined;
    this.owner.account.log.info(`${watcher.user} left the console`);
    watcher.socket.destroy();
  }

  private tellAll(note: string): void {
    for (const watcher of this.watchers) send(watcher, { note });
  }

  private endTyping(cause: string): void {
    const { typist } = this;
    if (!typist) return;
    this.typist = undefined;
    this.owner.account.log.info(`${typist.user} only watches the console now, as ${cause}`);
    send(typist, { types: false, note: `watching only, as ${cause}` });
  }

  /** The client is read no faster than the port takes its text, so a long paste arrives whole. */
  private async serve(watcher: Watcher): Promise<void> {
    let rest = "";
    for await (const chunk of watcher.socket) {
      const lines = (rest + chunk).split("\n");
      rest = lines.pop() as string;
      for (const line of lines) await this.obey(watcher, JSON.parse(line) as ConsoleInput);
      if (rest.length > MAX_INPUT_LINE_BYTES) return;
    }
  }

  private async obey(watcher: Watcher, input: ConsoleInput): Promise<void> {
    try {
      if (typeof input.typed === "string") await this.type(watcher, asBytes(input.typed));
      if (input.break) await this.sendBreak(watcher);
      if (input.done && this.typist === watcher) this.endTyping("its input has ended");
    } catch (error) {
      send(watcher, { note: `not sent: ${describeError(error)}`, breakSent: input.break ? false : undefined });
    }
  }

  private async type(watcher: Watcher, text: Bytes): Promise<void> {
    const link = this.linkFor(watcher);
    while (!link.write?.(text)) {
      await sleep(WRITE_RETRY_MS);
      if (this.linkFor(watcher) !== link) throw new Error("the port was closed");
    }
    this.inputs++;
  }

  private async sendBreak(watcher: Watcher): Promise<void> {
    const link = this.linkFor(watcher);
    if (!link.sendBreak) throw new Error("this kind of port has no break");
    await link.sendBreak();
    this.owner.account.log.info(`${watcher.user} sent a break`);
    send(watcher, { note: "sent a break", breakSent: true });
  }

  private linkFor(watcher: Watcher): Link {
    const [link, other] = this.links;
    if (this.typist !== watcher) throw new Error("you are only watching");
    if (!link) throw new Error("the port is not open");
    if (other) throw new Error(`${this.links.size} callers are connected, and it could be meant for any of them`);
    return link;
  }
}

/** Throws if there is no such port. Otherwise it talks to the client until that leaves. */
export function joinConsole(
  daemon: Pick<ModuleContext, "shared">,
  request: Partial<ConsoleRequest>,
  client: Socket,
): undefined {
  const consoles = [...consolesOf(daemon)];
  const name = String(request.port);
  const found =
    consoles.find(({ owner }) => owner.account.name === name) ??
    consoles.find(({ owner }) => portKey(owner.port) === portKey(parsePortAddress(name)));
  if (!found) {
    const known = consoles.map(({ owner }) => owner.port.text).join(", ");
    throw new Error(
      `the daemon does not read ${name}; ${known === "" ? "it has no imserial input" : `it reads ${known}`}`,
    );
  }
  if (consoles.reduce((sum, { watchers }) => sum + watchers.size, 0) >= MAX_WATCHERS) {
    throw new Error(`${MAX_WATCHERS} consoles are open already`);
  }
  const user = String(request.user)
    .replace(/\p{Cc}/gu, "?")
    .slice(0, 100);
  found.join(client, { user, role: request.role ?? "watch" });
}
