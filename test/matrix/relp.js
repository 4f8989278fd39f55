import { connect } from "node:net";
import { formatFrame, formatOffers } from "../../dist/transport/relp/frames.js";
import { LOOPBACK } from "../support/network.js";

const WINDOW = 1024;

/** Calls `onFrame(txnr, command, data)` for each frame that a socket brings. */
export function readFrames(socket, onFrame) {
  let rest = "";
  socket.setEncoding("latin1").on("data", (text) => {
    rest += text;
    for (;;) {
      const [header, txnr, command, length] = /^(\d+) (\w+) (\d+)(?: |(?=\n))/.exec(rest) ?? [];
      if (header === undefined || rest.length <= header.length + Number(length)) return;
      onFrame(Number(txnr), command, rest.slice(header.length, header.length + Number(length)));
      rest = rest.slice(header.length + Number(length) + 1);
    }
  });
}

/** Sends a message again, on its next connection, unless it was acknowledged. It marks each message with its fate. */
export class RelpSender {
  #socket;
  #txnr = 0;
  /** By transaction number. */
  #unconfirmed = new Map();

  constructor(port) {
    this.port = port;
  }

  connect() {
    const again = [...this.#unconfirmed.values()];
    const unconfirmed = new Map();
    this.#unconfirmed = unconfirmed;
    this.#socket?.destroy();
    this.#socket = connect(this.port, LOOPBACK).on("error", () => {});
    readFrames(this.#socket, (txnr, command, data) => {
      if (command !== "rsp" || !data.startsWith("200") || !unconfirmed.has(txnr)) return;
      unconfirmed.get(txnr).message.isConfirmed = true;
      unconfirmed.delete(txnr);
    });
    this.#txnr = 1;
    this.#socket.write(formatFrame(1, "open", formatOffers("0")));
    for (const { text, message } of again) {
      message.isResent = true;
      this.send(text, message);
    }
  }

  send(text, message) {
    if (this.#unconfirmed.size >= WINDOW) return false;
    this.#unconfirmed.set(++this.#txnr, { text, message });
    this.#socket.write(formatFrame(this.#txnr, "syslog", text));
    return true;
  }
}
