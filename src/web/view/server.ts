/**
 * The live view at one address and port. It lasts while any action is a member of it, and a reload makes the new action
 * before it closes the old, so the socket, the history and the browsers all stay.
 *
 * With several members, the strictest wins: a request must pass the login of each, and one certificate means TLS.
 */
import type { IncomingMessage, ServerResponse } from "node:http";
import { Lock } from "../../support/lock.js";
import { unmapped } from "../../transport/ip/endpoint.js";
import { refusalOf } from "../access/hosts.js";
import { FAILURE_WINDOW_SECONDS } from "../access/login.js";
import { HttpListener, reply } from "../listener.js";
import type { Searches } from "../search/searches.js";
import { readAssets } from "./assets.js";
import { Feed } from "./feed.js";
import type { Member } from "./member.js";
import { Watcher } from "./watcher.js";

const MAX_WATCHERS = 64;

const PAGE_HEADERS = {
  "Content-Security-Policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Referrer-Policy": "no-referrer",
};

export class ViewServer {
  readonly feed = new Feed(() => {
    for (const watcher of this.watchers) watcher.catchUp();
  });
  private members: readonly Member[] = [];
  private readonly watchers = new Set<Watcher>();
  private readonly assets = readAssets();
  private listener: HttpListener | undefined = undefined;
  /** Why the port is not bound. */
  private failure: unknown = undefined;
  private readonly changes = new Lock();
  /** Loaded with the first search. */
  private searches: Promise<Searches> | undefined = undefined;

  constructor(
    private readonly address: string,
    private readonly port: number,
  ) {}

  get deserted(): boolean {
    return this.members.length === 0;
  }

  join(member: Member): Promise<void> {
    const usersOf = ({ settings }: Member): string => JSON.stringify(settings.users);
    const hasNewUsers = member.login && !this.members.some((other) => usersOf(other) === usersOf(member));
    if (hasNewUsers || (member.settings.search && !this.searcher)) this.dismissBrowsers();
    this.members = [...this.members, member];
    member.account.gauge("browsers", () => this.watchers.size);
    if (this.failure === undefined) member.account.up();
    else member.account.down(this.failure);
    return this.adjust();
  }

  leave(member: Member): Promise<void> {
    this.feed.publish();
    this.members = this.members.filter((other) => other !== member);
    if (member.settings.search && !this.searcher) this.dismissBrowsers();
    return this.adjust();
  }

  /** Brings the listener in line with the members. */
  adjust(): Promise<void> {
    this.feed.recent = Math.max(0, ...this.members.map(({ settings }) => settings.history));
    return this.changes.run(async () => {
      const tls = this.members.find(({ credentials }) => credentials)?.credentials?.options;
      if (this.listener && (this.deserted || this.listener.secure !== (tls !== undefined))) {
        await this.listener.close();
        this.listener = undefined;
      }
      if (tls) this.listener?.useCertificate(tls);
      if (this.listener || this.deserted) return;
      this.listener = new HttpListener({
        address: this.address,
        port: this.port,
        tls,
        health: { down: (cause) => this.setFailure(cause), up: () => this.setFailure(undefined) },
        serve: (url, request, response) => this.serve(url, request, response),
      });
      await this.listener.open();
    });
  }

  /** A member that has switched the search on. */
  private get searcher(): Member | undefined {
    return this.members.findLast(({ settings }) => settings.search);
  }

  /** They reconnect by themselves, and so show their passwords again and learn what the view offers now. */
  private dismissBrowsers(): void {
    for (const watcher of this.watchers) watcher.close();
    void this.searches?.then((searches) => searches.stopAll());
  }

  private async search(url: URL, response: ServerResponse): Promise<void> {
    const { searcher } = this;
    if (!searcher)
      return reply(response, 404, 'The search is off. To switch it on, give omweb search="on" and users.\n');
    this.searches ??= import("../search/searches.js").then(({ Searches }) => new Searches());
    await (await this.searches).answer(url, response, searcher.context);
  }

  private setFailure(cause: unknown): void {
    this.failure = cause;
    for (const { account } of this.members) {
      if (cause === undefined) account.up();
      else account.down(cause);
    }
  }

  private async serve(url: URL, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { members } = this;
    for (const [name, value] of Object.entries(PAGE_HEADERS)) response.setHeader(name, value);
    const [first] = members;
    if (first === undefined || !(await this.admits(request, response))) return;
    // A reload came while the password was being checked.
    if (members !== this.members) return this.serve(url, request, response);

    const asset = this.assets.get(url.pathname);
    if (asset) reply(response, 200, asset.body, asset.type);
    else if (url.pathname === "/ledger")
      reply(response, 200, JSON.stringify(first.context.ledger()), "application/json");
    else if (url.pathname === "/search") await this.search(url, response);
    else if (url.pathname !== "/events") reply(response, 404, "There is no such page.\n");
    else if (request.method === "HEAD") reply(response, 200, "", "text/event-stream");
    else if (this.watchers.size >= MAX_WATCHERS)
      reply(response, 503, `${MAX_WATCHERS} browsers are watching already.\n`);
    else if (!request.socket.destroyed) {
      const about = { hostname: first.context.hostname, canSearch: this.searcher !== undefined };
      const watcher = new Watcher(this.feed, response, about, url.searchParams.get("after"));
      this.watchers.add(watcher);
      request.socket.on("close", () => {
        watcher.close();
        this.watchers.delete(watcher);
      });
    }
  }

  /** Answers a request that it refuses. */
  private async admits({ headers, socket }: IncomingMessage, response: ServerResponse): Promise<boolean> {
    const { members, address } = this;
    const refusal = refusalOf(headers, this.listener?.secure === true, {
      address,
      isOwnName: (name) => members.some((member) => member.answersTo(name)),
      allowed: members.flatMap(({ settings }) => settings.allowedHosts),
    });
    if (refusal !== undefined) {
      members[0]?.account.count("requests.refused");
      reply(response, 403, `${refusal}\n`);
      return false;
    }
    const peer = unmapped(socket.remoteAddress ?? "");
    for (const { login, account } of members) {
      const verdict = (await login?.check(headers.authorization, peer)) ?? "accepted";
      if (verdict === "accepted") continue;
      if (verdict === "wrong") {
        account.count("logins.failed");
        account.notice("login", `wrong name or password from ${peer}`);
      }
      if (verdict === "throttled") {
        reply(response.setHeader("Retry-After", FAILURE_WINDOW_SECONDS), 429, "Too many logins. Wait a minute.\n");
      } else {
        response.setHeader("WWW-Authenticate", 'Basic realm="logweir", charset="UTF-8"');
        reply(response, 401, "The live view needs a name and a password.\n");
      }
      return false;
    }
    return true;
  }
}
