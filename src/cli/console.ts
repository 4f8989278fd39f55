import { once } from "node:events";
import type { Socket } from "node:net";
import { userInfo } from "node:os";
import { type Command, Option } from "commander";
import { asBytes, bytesOf, toBuffer } from "../message/bytes.js";
import type { ConsoleInput, ConsoleReply, ConsoleRequest } from "../serial/console.js";
import { ScreenFilter } from "../support/screen-filter.js";
import { openControl, repliesOf } from "./control-client.js";
import { addControlOptions, type ControlOptions, controlPath } from "./options.js";

interface Options extends ControlOptions {
  readonly watch?: boolean;
  readonly take?: boolean;
  readonly break?: boolean;
  readonly raw?: boolean;
}

/** Ctrl-], as in telnet. */
const ESCAPE = "\x1d";
const KEYS = "Ctrl-] q leaves, Ctrl-] b sends a break, and Ctrl-] twice sends that key";
/** Keeps a line of the protocol within the daemon's limit, even if JSON spells out each byte. */
const MAX_TYPED_BYTES = 4096;

function whoAmI(): string {
  let name: string;
  try {
    name = userInfo().username;
  } catch {
    name = `user ${process.getuid?.()}`;
  }
  const { SUDO_USER } = process.env;
  return `${SUDO_USER ? `${SUDO_USER} as ` : ""}${name} (process ${process.pid})`;
}

function say(note: string): void {
  process.stderr.write(`${process.stderr.isTTY ? "\r\n" : ""}[logweir: ${note}]\n`);
}

function send(socket: Socket, input: ConsoleInput | (ConsoleRequest & { command: string })): boolean {
  return socket.write(`${JSON.stringify(input)}\n`);
}

/** Sends standard input to the daemon. Only a terminal has the escape key, so that a pipe can carry any byte. */
class Keyboard {
  private isEscaped = false;

  constructor(private readonly socket: Socket) {}

  start(): void {
    const { stdin } = process;
    if (stdin.isTTY) stdin.setRawMode(true);
    stdin.on("data", this.read).once("end", () => send(this.socket, { done: true }));
    this.socket.on("drain", () => stdin.resume());
  }

  stop(): void {
    const { stdin } = process;
    stdin.off("data", this.read).pause();
    if (stdin.isTTY) stdin.setRawMode(false);
  }

  private readonly read = (chunk: Buffer): void => {
    const text = bytesOf(chunk);
    if (!process.stdin.isTTY) this.type(text);
    else for (const keys of text.match(/\x1d|(?<=^|\x1d).|[^\x1d]+/gs) ?? []) this.press(keys);
  };

  private press(keys: string): void {
    const { isEscaped } = this;
    this.isEscaped = !isEscaped && keys === ESCAPE;
    if (this.isEscaped) return;
    if (!isEscaped || keys === ESCAPE) this.type(keys);
    else if (keys === "b") send(this.socket, { break: true });
    else if (keys === "q" || keys === ".") process.exit(0);
    else say(KEYS);
  }

  private type(text: string): void {
    for (let at = 0; at < text.length; at += MAX_TYPED_BYTES) {
      const isTaken = send(this.socket, { typed: asBytes(text.slice(at, at + MAX_TYPED_BYTES)) });
      // A terminal is read on, so that its user can leave a port that takes nothing.
      if (!isTaken && !process.stdin.isTTY) process.stdin.pause();
    }
  }
}

async function sendOneBreak(socket: Socket): Promise<void> {
  for await (const { types, breakSent, note } of repliesOf<ConsoleReply>(socket)) {
    if (breakSent) return;
    if (types === false) throw new Error(`no break was sent: ${note}`);
    if (breakSent === false) throw new Error(`the break was ${note}`);
    if (types) send(socket, { break: true });
  }
  throw new Error("the daemon closed the connection without an answer");
}

async function runConsole(socket: Socket, raw: boolean): Promise<void> {
  const { stdin, stdout } = process;
  const screen = new ScreenFilter();
  let keyboard: Keyboard | undefined;
  try {
    for await (const { data, note, types } of repliesOf<ConsoleReply>(socket)) {
      if (types) {
        keyboard = new Keyboard(socket);
        keyboard.start();
      } else if (types === false) {
        keyboard?.stop();
      }
      const hint = types === undefined || !stdin.isTTY ? "" : `. ${types ? KEYS : "Ctrl-C leaves"}`;
      if (note) say(note + hint);
      if (data && !stdout.write(toBuffer(raw ? data : screen.push(data)))) await once(stdout, "drain");
    }
  } catch (error) {
    // The last reply was cut short.
    if (!(error instanceof SyntaxError)) throw error;
  } finally {
    keyboard?.stop();
  }
  throw new Error("the daemon closed the connection");
}

async function joinPort(port: string, options: Options): Promise<void> {
  const socket = await openControl(controlPath(options));
  const role = options.watch ? "watch" : options.take ? "take" : "type";
  send(socket, { command: "console", port, user: whoAmI(), role });
  await (options.break ? sendOneBreak(socket) : runConsole(socket, options.raw === true));
}

export default function (command: Command): void {
  addControlOptions(command)
    .argument("<port>", "the port as the config has it, or the name of its input")
    .addOption(new Option("--watch", "only watch, and leave the keyboard to others").conflicts(["take", "break"]))
    .option("--take", "take the keyboard from whoever has it")
    .option("--break", "send one break, and leave")
    .option("--raw", "pass on every escape sequence of the device, not only those that move, erase or colour")
    .addHelpText("after", `\nTyping needs writable="on" in the input. ${KEYS}.`)
    .action(joinPort);
}
