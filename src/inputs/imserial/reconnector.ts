import type { Link } from "../../serial/link.js";
import type { Account } from "../../stats/account.js";
import { Backoff } from "../../support/backoff.js";
import { settlesWithin } from "../../support/timing.js";
import type { Owner } from "./owner.js";
import { Session } from "./session.js";

const FIRST_RETRY_MS = 50;
/** A link that brings nothing has to last this long to count as working. */
const PROVEN_AFTER_MS = 1000;
/** A stop waits this long for an attempt, so that the lock is free for a successor. One that takes longer may hang. */
const ATTEMPT_PATIENCE_MS = 250;

type State =
  | { readonly name: "idle" | "opening" }
  /** The session may still owe answers. */
  | { readonly name: "stopped"; readonly session?: Session }
  | { readonly name: "waiting"; readonly retry: NodeJS.Timeout }
  /** Open, but the input has not started yet. */
  | { readonly name: "ready"; readonly link: Link }
  | { readonly name: "reading"; readonly session: Session; readonly proof: NodeJS.Timeout | undefined };

/** Keeps one link open for ever. */
export class Reconnector {
  private state: State = { name: "idle" };
  private started = false;
  /** The last link died without having worked, as with a terminal server that accepts and hangs up. */
  private flapping = false;
  private attempt: Promise<void> | undefined = undefined;
  private readonly backoff: Backoff;
  private readonly stopping = new AbortController();

  constructor(
    private owner: Owner,
    private readonly connect: (owner: Owner, signal: AbortSignal) => Promise<Link>,
    maxRetryMs: number,
  ) {
    this.backoff = new Backoff(FIRST_RETRY_MS, maxRetryMs);
  }

  private get account(): Account {
    return this.owner.context.account;
  }

  /** Returns false, and changes nothing, unless the link is being read. */
  handTo(owner: Owner): boolean {
    if (this.state.name !== "reading") return false;
    this.owner = owner;
    this.state.session.handTo(owner);
    return true;
  }

  /** Resolves after one attempt, whatever became of it. */
  open(): Promise<void> {
    this.state = { name: "opening" };
    this.attempt = this.connect(this.owner, this.stopping.signal).then(
      (link) => this.opened(link),
      (cause) => this.failed(cause),
    );
    return this.attempt;
  }

  start(): void {
    this.started = true;
    if (this.state.name === "idle") void this.open();
    else if (this.state.name === "ready") this.read(this.state.link);
  }

  async stop(): Promise<void> {
    const { state } = this;
    this.state = { name: "stopped" };
    this.stopping.abort();
    if (state.name === "waiting") clearTimeout(state.retry);
    else if (state.name === "ready") state.link.close();
    else if (state.name === "opening" && this.attempt) await settlesWithin(this.attempt, ATTEMPT_PATIENCE_MS);
    else if (state.name === "reading") {
      clearTimeout(state.proof);
      this.state = { name: "stopped", session: state.session };
      await state.session.stop();
    }
  }

  close(): void {
    if (this.state.name === "stopped") this.state.session?.close();
  }

  private opened(link: Link): void {
    if (this.state.name === "stopped") link.close();
    else if (this.started) this.read(link);
    else this.state = { name: "ready", link };
  }

  private read(link: Link): void {
    const hasChat = this.owner.settings.chat !== undefined;
    if (!this.flapping && !hasChat) this.account.up();
    this.flapping = true;
    this.account.count("opened");
    const works = (): void => {
      this.flapping = false;
      this.backoff.reset();
      this.account.up();
    };
    const proof = hasChat ? undefined : setTimeout(works, PROVEN_AFTER_MS);
    const lost = (cause: unknown): void => {
      clearTimeout(proof);
      this.failed(cause);
    };
    const fails = (cause: Error): void => this.account.down(cause);
    this.state = { name: "reading", proof, session: new Session(link, this.owner, { works, fails, lost }) };
  }

  private failed(cause: unknown): void {
    if (this.state.name === "stopped") return;
    this.account.down(cause);
    this.state = { name: "waiting", retry: setTimeout(() => void this.open(), this.backoff.next()) };
  }
}
