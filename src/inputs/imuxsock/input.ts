import { resolve } from "node:path";
import { asBytes, type Bytes, encodeUtf8 } from "../../message/bytes.js";
import type { Input, InputContext } from "../../module/input.js";
import { describeError } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { requireAddon } from "../../system/addon.js";
import type { ReadOptions } from "../../system/datagrams.js";
import { FlowControl } from "./flow-control.js";
import { JailFinder, MAX_JAILS, type Scan } from "./jails.js";
import { Listener, type Owner } from "./listener.js";
import type { Settings } from "./parameters.js";
import { Reception } from "./reception.js";
import { type Place, placeOfPath } from "./socket-file.js";
import { Upkeep } from "./upkeep.js";

const INPUT_NAME = asBytes("imuxsock");
const LOCALHOST = asBytes("127.0.0.1");
const JAIL_POLL_MS = 1000;

/**
 * The sockets of one input(): a single one, or one in each jail.
 *
 * A reload makes the new input before it stops the old one. If they listen at the same place, the old one leaves its
 * sockets to the new one, so no send fails in between and no privileges are needed to bind again.
 */
export class LocalInput implements Input, Owner {
  readonly log: Logger;
  readonly createPath: boolean | undefined;
  readonly readOptions: ReadOptions;
  private readonly reception: Reception;
  private readonly flow: FlowControl | undefined;
  private readonly upkeep: Upkeep;
  /** The inputs that are made but not yet open, by `address`. */
  private readonly heirs: Map<string, LocalInput>;
  private readonly address: string;
  /** By path. */
  private members = new Map<string, { readonly listener: Listener; readonly jail: string | undefined }>();
  private readonly failing = new Set<Listener>();
  private reportedLinks = new Set<string>();
  private jailTimer: NodeJS.Timeout | undefined = undefined;
  private started = false;

  constructor(
    private readonly settings: Settings,
    private readonly context: InputContext,
  ) {
    requireAddon("imuxsock");
    this.log = context.log;
    this.createPath = settings.createPath;
    this.reception = new Reception(settings, context);
    this.readOptions = this.reception.readOptions;
    this.flow = settings.flowControl ? new FlowControl(context, (paused) => this.setPaused(paused)) : undefined;
    this.upkeep = context.shared("imuxsock upkeep", () => new Upkeep());
    this.heirs = context.shared("imuxsock heirs", () => new Map());
    this.address = settings.jails === undefined ? resolve(settings.socket) : `${settings.jails}\0${settings.socket}`;
    this.heirs.set(this.address, this);
  }

  open(): void {
    const { account } = this.context;
    const { jails, socket } = this.settings;
    this.heirs.delete(this.address);
    account.gauge("ratelimit.numratelimiters", () => this.reception.limitedSenders);
    for (const { listener } of this.members.values()) if (listener.failure) this.healthChanged(listener);
    if (jails === undefined) {
      if (this.members.size === 0) this.add(placeOfPath(this.address), undefined);
      return;
    }
    account.gauge("jails", () => this.members.size);
    account.gauge("jails.failing", () => this.failing.size);
    const finder = new JailFinder(jails, socket);
    this.pollJails(finder);
    this.jailTimer = setInterval(() => this.pollJails(finder), JAIL_POLL_MS);
  }

  start(): void {
    this.started = true;
    for (const { listener, jail } of this.members.values()) this.serve(listener, jail);
  }

  refresh(): void {
    for (const { listener } of this.members.values()) this.upkeep.suspect(listener);
  }

  stop(): void {
    clearInterval(this.jailTimer);
    this.flow?.stop();
    const heir = this.heirs.get(this.address);
    if (heir !== undefined) {
      for (const { listener } of this.members.values()) {
        listener.stop();
        listener.owner = heir;
      }
      heir.members = this.members;
      this.heirs.delete(this.address);
    } else {
      for (const { listener } of this.members.values()) listener.close(this.settings.unlink);
    }
    this.members = new Map();
    this.reception.stop();
  }

  discard(): void {
    this.heirs.delete(this.address);
  }

  healthChanged(listener: Listener): void {
    const { account } = this.context;
    const { failure } = listener;
    if (this.settings.jails === undefined) {
      if (failure === undefined) account.up();
      else account.down(failure);
    } else if (failure === undefined) {
      if (this.failing.delete(listener)) this.log.info(`listening on ${listener.path}`);
    } else {
      // One sick jail does not make the input sick.
      account.lastError = failure;
      if (!this.failing.has(listener)) this.log.error(`${failure}; will retry`);
      this.failing.add(listener);
    }
  }

  private add(place: Place, jail: string | undefined): void {
    const listener = new Listener(place, this, this.upkeep);
    this.members.set(listener.path, { listener, jail });
    if (this.started) this.serve(listener, jail);
    listener.open();
  }

  private serve(listener: Listener, jail: string | undefined): void {
    const { context, reception, flow } = this;
    const fromHost = this.settings.hostname ?? (jail === undefined ? context.hostname : hostnameOfJail(jail));
    const origin = { inputName: INPUT_NAME, fromHost, fromIp: LOCALHOST };
    const source = { origin, where: jail === undefined ? "" : ` in jail ${jail}` };
    listener.start((batch, first, end) => {
      const messages = reception.read(source, batch, first, end);
      if (flow) flow.submit(messages);
      else context.submit(messages);
    });
  }

  private setPaused(paused: boolean): void {
    for (const { listener } of this.members.values()) listener.setPaused(paused);
  }

  private pollJails(finder: JailFinder): void {
    try {
      const scan = finder.poll();
      if (scan !== undefined) this.follow(scan);
      this.context.account.up();
    } catch (error) {
      this.context.account.down(`cannot look for jails: ${describeError(error)}`);
    }
  }

  /** Closes first: a jail that was renamed still holds our old socket, which must be stale by then. */
  private follow({ jails, links, overflowed }: Scan): void {
    for (const [path, { listener }] of this.members) {
      if (jails.has(path)) continue;
      listener.close(this.settings.unlink);
      this.members.delete(path);
      this.failing.delete(listener);
    }
    for (const [path, { place, name }] of jails) if (!this.members.has(path)) this.add(place, name);
    for (const link of links) {
      if (!this.reportedLinks.has(link)) this.log.warn(`${link} is a symbolic link, so it gets no socket`);
    }
    this.reportedLinks = new Set(links);
    if (overflowed) this.context.account.notice("jails", `only the first ${MAX_JAILS} jails get a socket`);
  }
}

/** A space or a control character in a host name would shift the fields of a log line. */
function hostnameOfJail(name: string): Bytes {
  return encodeUtf8(name.replace(/[\0- \x7f]/g, "_"));
}
