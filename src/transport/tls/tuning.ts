/** Reads OpenSSL's configuration commands and GnuTLS's priority strings. What cannot be honoured is an error. */
import { ValueError } from "../../module/parameters.js";
import { parsePriorityString } from "./priority-string.js";
import { TLS_VERSIONS, type TlsTuning, type TlsVersion } from "./tuning-model.js";

/** OpenSSL's options, as Node's constant and whether that constant switches the option off. */
const OPTIONS: Readonly<Record<string, readonly [constant: string, inverted: boolean]>> = {
  bugs: ["SSL_OP_ALL", false],
  compression: ["SSL_OP_NO_COMPRESSION", true],
  emptyfragments: ["SSL_OP_DONT_INSERT_EMPTY_FRAGMENTS", true],
  encryptthenmac: ["SSL_OP_NO_ENCRYPT_THEN_MAC", true],
  norenegotiation: ["SSL_OP_NO_RENEGOTIATION", false],
  noresumptiononrenegotiation: ["SSL_OP_NO_SESSION_RESUMPTION_ON_RENEGOTIATION", false],
  prioritizechacha: ["SSL_OP_PRIORITIZE_CHACHA", false],
  serverpreference: ["SSL_OP_CIPHER_SERVER_PREFERENCE", false],
  sessionticket: ["SSL_OP_NO_TICKET", true],
  unsafelegacyrenegotiation: ["SSL_OP_ALLOW_UNSAFE_LEGACY_RENEGOTIATION", false],
  unsafelegacyserverconnect: ["SSL_OP_LEGACY_SERVER_CONNECT", false],
};

/** The items of "ALL,-SSLv3", each with whether it is switched on. */
function switches(value: string): [name: string, on: boolean][] {
  return value.split(",").map((item) => [item.trim().replace(/^[+-]/, ""), !item.trim().startsWith("-")]);
}

/** Its place in TLS_VERSIONS; -1 for the SSL versions, which are never spoken. */
function versionIndex(name: string): number {
  const index = TLS_VERSIONS.findIndex((known) => known.toLowerCase() === name.toLowerCase().replace(/\.0$/, ""));
  if (index < 0 && !/^SSLv[23]$/i.test(name)) throw new ValueError(`names the unknown protocol "${name}"`);
  return index;
}

class Commands {
  private tuning: TlsTuning = {};
  private readonly excluded = new Set<TlsVersion>();
  /** Versions before 1.2 are spoken only if the config names them. */
  private oldest = TLS_VERSIONS.indexOf("TLSv1.2");
  private floor = 0;
  private ceiling = TLS_VERSIONS.length - 1;

  apply(command: string, value: string): void {
    const name = command.toLowerCase();
    if (name === "protocol") for (const [version, on] of switches(value)) this.switchVersion(version, on);
    else if (name === "minprotocol") this.setFloor(value);
    else if (name === "maxprotocol") this.setCeiling(value);
    else if (name === "cipherstring") this.set({ ciphers: value });
    else if (name === "ciphersuites") this.set({ suites: value });
    else if (name === "signaturealgorithms") this.set({ signatures: value });
    else if (name === "curves" || name === "groups") this.set({ curves: value });
    else if (name === "ecdhparameters") this.set({ curves: /^\+?auto(matic)?$/i.test(value) ? undefined : value });
    else if (name === "options") for (const [option, on] of switches(value)) this.switchOption(option, on);
    // No session is ever resumed, so the number of tickets makes no difference.
    else if (name !== "numtickets")
      throw new ValueError(`has the OpenSSL command "${command}", which is not supported`);
  }

  result(): TlsTuning {
    const first = Math.max(this.floor, Math.min(this.oldest, this.ceiling));
    const versions = TLS_VERSIONS.slice(first, this.ceiling + 1).filter((version) => !this.excluded.has(version));
    return { ...this.tuning, versions };
  }

  private set(change: TlsTuning): void {
    this.tuning = { ...this.tuning, ...change };
  }

  private setFloor(name: string): void {
    if (/^none$/i.test(name)) return;
    this.floor = Math.max(0, versionIndex(name));
    this.oldest = this.floor;
  }

  private setCeiling(name: string): void {
    if (!/^none$/i.test(name)) this.ceiling = versionIndex(name);
  }

  private switchVersion(name: string, on: boolean): void {
    const all = /^all$/i.test(name);
    const index = all ? -1 : versionIndex(name);
    if (on && index >= 0) this.oldest = Math.min(this.oldest, index);
    for (const version of TLS_VERSIONS.filter((_, at) => all || at === index)) {
      if (on) this.excluded.delete(version);
      else this.excluded.add(version);
    }
  }

  private switchOption(name: string, on: boolean): void {
    // OpenSSL has long made fresh keys by itself, and there is no early data to replay.
    if (/^((ec)?dhsingle|antireplay)$/i.test(name)) return;
    if (on && /^(middleboxcompat|extendedmastersecret)$/i.test(name)) return;
    const option = Object.hasOwn(OPTIONS, name.toLowerCase()) ? OPTIONS[name.toLowerCase()] : undefined;
    if (!option) throw new ValueError(`has the OpenSSL option "${name}", which is not supported`);
    const [constant, inverted] = option;
    const others = (this.tuning.options ?? []).filter((known) => known !== constant);
    this.set({ options: on === inverted ? others : [...others, constant] });
  }
}

function parseCommands(text: string): TlsTuning {
  const commands = new Commands();
  for (const line of text.split("\n").filter((line) => line.trim() !== "")) {
    const [, command, value] = /^\s*(\w+)\s*=\s*(.*?)\s*$/.exec(line) ?? [];
    if (command === undefined || value === undefined) throw new ValueError(`needs COMMAND=VALUE, not "${line.trim()}"`);
    commands.apply(command, value);
  }
  return commands.result();
}

export function parseTlsTuning(text: string): TlsTuning {
  if (text.trim() === "") return {};
  const tuning = text.includes("=") ? parseCommands(text) : parsePriorityString(text);
  if (tuning.versions?.length === 0) throw new ValueError("leaves no TLS version to speak");
  return tuning;
}
