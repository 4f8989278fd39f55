import { resolve } from "node:path";
import type { Input, InputContext } from "../../module/input.js";
import type { Logger } from "../../support/logger.js";
import { monotonicMs, STALL_MS, settlesWithin } from "../../support/timing.js";
import { requireAddon } from "../../system/addon.js";
import type { ReadOptions } from "../../system/datagrams.js";
import { type Place, pathOf, placeOfPath } from "../../system/socket-files.js";
import { Checker } from "./checker.js";
import { FlowControl } from "./flow-control.js";
import { type JailEvents, JailFinder, MAX_JAILS } from "./jails.js";
import { Listener, type Owner } from "./listener.js";
import type { Settings } from "./parameters.js";
import { Reception } from "./reception.js";

/** A start, a reload or the exit goes on once no socket has been opened or closed for this long. */
const PATIENCE_MS = 1000;
/** So many failing jails are named in the input's last error. The log names each. */
const MAX_NAMED_JAILS = 200;

/** The sockets of one input(): a single one, or one in each jail. */
export class LocalInput implements Input, Owner {
  readonly log: Logger;
  readonly createPath: boolean | undefined;
  readonly readOptions: ReadOptions;
  private readonly reception: Reception;
  private readonly flow: FlowControl | undefined;
  private readonly checker: Checker;
  private readonly finder: JailFinder | undefined;
  /** By path. */
  private readonly members = new Map<string, { readonly listener: Listener; readonly jail: string | undefined }>();
  /** The jails and their folders that fail, by path, each with its name and the cause. */
  private readonly failing = new Map<string, { readonly name: string; readonly cause: string }>();
  private stopPolling: (() => void) | undefined = undefined;
  private removals: readonly Promise<void>[] = [];
  private progressMs = 0;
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
    this.checker = context.shared("imuxsock checker", () => new Checker());
    const { jails, socket } = settings;
    if (jails !== undefined) context.account.activity.useJails();
    this.finder = jails === undefined ? undefined : new JailFinder(jails, socket, this.jailEvents(), this.checker);
  }

  /** A socket whose path stays is never closed, so no send fails and no privileges are needed to bind again. */
  takeOver(old: Input): boolean {
    if (!(old instanceof LocalInput)) return false;
    const before = this.members.size;
    for (const [path, { listener }] of old.members) {
      const isTheOne = this.finder === undefined && path === resolve(this.settings.socket);
      const wanted = isTheOne ? { place: placeOfPath(path), name: undefined } : this.finder?.adopt(path);
      if (wanted === undefined || this.members.has(path)) continue;
      old.members.delete(path);
      this.members.set(path, { listener, jail: wanted.name });
      if (wanted.name !== undefined) this.context.account.activity.addJail(path, wanted.name);
      listener.owner = this;
      listener.place = wanted.place;
      listener.setPaused(false);
      this.serve(listener, wanted.name);
    }
    this.started ||= this.members.size > before;
    return this.members.size > before;
  }

  async open(): Promise<void> {
    const { finder } = this;
    const { account } = this.context;
    account.gauge("ratelimit.numratelimiters", () => this.reception.limitedSenders);
    for (const { listener } of this.members.values()) if (listener.failure) this.healthChanged(listener);
    if (finder === undefined) {
      if (this.members.size === 0) await this.awaitProgress(this.add(placeOfPath(resolve(this.settings.socket))));
      return;
    }
    account.gauge("jails", () => this.members.size);
    account.gauge("jails.failing", () => this.failing.size);
    this.stopPolling = this.checker.repeat(() => void finder.poll());
    await this.awaitProgress(finder.poll());
  }

  start(): void {
    if (this.started) return;
    this.started = true;
    for (const { listener, jail } of this.members.values()) this.serve(listener, jail);
  }

  refresh(): void {
    for (const { listener } of this.members.values()) this.checker.suspect(listener);
  }

  stop(): void {
    this.stopPolling?.();
    this.finder?.stop();
    this.flow?.stop();
    this.removals = [...this.members.keys()].map((path) => this.remove(path));
    this.reception.stop();
  }

  close(): Promise<void> {
    return this.awaitProgress(Promise.all(this.removals));
  }

  healthChanged({ path, failure }: Listener): void {
    const { account } = this.context;
    if (this.finder === undefined) {
      if (failure === undefined) account.up();
      else account.down(failure);
      return;
    }
    if (failure === undefined && this.failing.has(path)) this.log.info(`listening on ${path}`);
    this.setJailFailure(path, this.members.get(path)?.jail ?? path, failure);
  }

  warn(text: string): void {
    this.context.account.lastError = text;
    this.log.warn(text);
  }

  private jailEvents(): JailEvents {
    const { account } = this.context;
    return {
      found: ({ place, name }) => this.add(place, name),
      lost: (paths) => this.awaitProgress(Promise.all(paths.map((path) => this.remove(path)))),
      linkFound: (path) => this.log.warn(`${path} is a symbolic link, so it gets no socket`),
      overflowed: () => account.notice("jails", `only the first ${MAX_JAILS} jails get a socket`),
      rootListed: (failure) => (failure ? account.down(`cannot look for jails: ${failure}`) : account.up()),
      folderListed: (path, failure) => this.setJailFailure(path, path, failure),
    };
  }

  /** A jail that fails does not take the input down, so `status` names it in the last error. */
  private setJailFailure(path: string, name: string, cause: string | undefined): void {
    const { failing } = this;
    const wasFailing = failing.delete(path);
    if (cause !== undefined) failing.set(path, { name, cause });
    if (cause !== undefined && !wasFailing) this.log.error(`${cause}; will retry`);
    if (failing.size === 0 || (cause === undefined && !wasFailing)) return;
    const names: string[] = [];
    for (const one of failing.values()) if (names.push(one.name) === MAX_NAMED_JAILS) break;
    const others = failing.size > names.length ? ` and ${failing.size - names.length} more` : "";
    const list = failing.size > 1 ? `; failing jails: ${names.join(", ")}${others}` : "";
    this.context.account.lastError = `${cause ?? failing.values().next().value?.cause}${list}`;
  }

  private async add(place: Place, jail?: string): Promise<void> {
    const listener = new Listener(place, this, this.checker);
    this.members.set(pathOf(place), { listener, jail });
    if (jail !== undefined) this.context.account.activity.addJail(listener.path, jail);
    if (this.started) this.serve(listener, jail);
    await listener.open();
    this.progressMs = monotonicMs();
  }

  private async remove(path: string): Promise<void> {
    const listener = this.members.get(path)?.listener;
    this.members.delete(path);
    this.setJailFailure(path, path, undefined);
    const closed = listener?.close(this.settings.unlink);
    this.context.account.activity.removeJail(path);
    await closed;
    this.progressMs = monotonicMs();
  }

  /** Waits for work that may hang, for as long as sockets are being opened or closed. The work goes on regardless. */
  private async awaitProgress(work: Promise<unknown>): Promise<void> {
    this.progressMs = monotonicMs();
    const deadlineMs = this.progressMs + STALL_MS;
    const leftMs = (): number => Math.min(this.progressMs + PATIENCE_MS, deadlineMs) - monotonicMs();
    while (leftMs() > 0 && !(await settlesWithin(work, leftMs())));
  }

  private serve(listener: Listener, jail: string | undefined): void {
    const { context, reception, flow } = this;
    const { account } = context;
    const source = reception.sourceAt(listener.path, jail);
    listener.start((batch, first, end) => {
      const droppedBefore = account.dropped;
      const messages = reception.read(source, batch, first, end);
      const received = messages.length + account.dropped - droppedBefore;
      if (flow) flow.submit(messages);
      else context.submit(messages);
      if (jail !== undefined) account.activity.heardInJail(listener.path, received, account.dropped - droppedBefore);
    });
  }

  private setPaused(paused: boolean): void {
    for (const { listener } of this.members.values()) listener.setPaused(paused);
  }
}
