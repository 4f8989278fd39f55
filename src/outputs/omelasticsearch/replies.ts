/** Reads the answers of Elasticsearch and OpenSearch, without relying on their shape. */

import type { Account } from "../../stats/account.js";
import type { Reply } from "../http/exchange.js";
import type { Verdict } from "../http/output.js";
import { Status } from "../http/statuses.js";
import type { Values } from "./parameters.js";

const MAX_CAUSES = 3;
/** The server says 400 to these, though any document would fail until it or the config is put right. */
const NOT_THE_DOCUMENT = new RegExp(
  [
    "index_closed_exception",
    "shards open",
    "no write index",
    "op_type of create",
    "(?:unknown|unrecognized) parameters?",
    "no handler found",
    "failed to parse setting",
    "final mapping would have more than 1 type",
  ].join("|"),
);
/** These are about one index. A block of the whole cluster names none. */
const INDEX_FAULT = new RegExp(
  [
    String.raw`^cluster_block_exception: index \[`,
    String.raw`^security_exception: .* on indices \[`,
    "^(?:index_not_found|index_closed|unavailable_shards)_exception",
    "shards open",
    "no write index",
    "op_type of create",
  ].join("|"),
);
/** The reasons of these errors quote the document, so they are not matched with the patterns above. */
const QUOTES_DOCUMENT =
  /^(?:mapper_parsing|document_parsing|strict_dynamic_mapping|version_conflict|invalid_index_name)/;

function member(value: unknown, name: string): unknown {
  return typeof value === "object" && value !== null ? (value as Record<string, unknown>)[name] : undefined;
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function describe(error: unknown, depth = 1): string {
  if (typeof error !== "object" || error === null) return String(error ?? "no reason given");
  const cause = depth < MAX_CAUSES ? member(error, "caused_by") : undefined;
  return `${member(error, "type")}: ${member(error, "reason")}${cause ? `; caused by ${describe(cause, depth + 1)}` : ""}`;
}

function resultOf(item: unknown): unknown {
  return member(item, "index") ?? member(item, "create");
}

/** Early servers with a failure store show its use only in the name of the index. */
function isInFailureStore(result: unknown): boolean {
  return member(result, "failure_store") === "used" || String(member(result, "_index")).startsWith(".fs-");
}

export class Replies {
  constructor(
    private readonly values: Values,
    private readonly account: Account,
  ) {}

  /** A 400 that is not in the server's own form comes from a proxy, or from something else on that port. */
  isOutage({ status, text }: Reply): boolean {
    if ((status >= 200 && status < 300) || status === Status.tooLarge || status === Status.uriTooLong) return false;
    const error = member(parsed(text), "error");
    return error === undefined || !this.blamesDocument(status, describe(error));
  }

  isOutageOfIndex({ status, text }: Reply): boolean {
    return this.blamesIndex(status, describe(member(parsed(text), "error")));
  }

  ofDocument({ status, text }: Reply): Verdict | undefined {
    const body = parsed(text);
    if (typeof body !== "object") this.unreadable();
    return this.verdictOf(status, body);
  }

  ofBulk({ text }: Reply, count: number): (Verdict | undefined)[] {
    const body = parsed(text);
    const items = member(body, "items");
    // A document in the failure store is no error to the server.
    if (member(body, "errors") === false && !(Array.isArray(items) && items.map(resultOf).some(isInFailureStore))) {
      this.account.count("response.success", count);
      return [];
    }
    if (!Array.isArray(items) || items.length !== count) this.unreadable();
    if (member(body, "errors") !== false) this.account.count("fail.es");
    return items.map(resultOf).map((result) => this.verdictOf(Number(member(result, "status")), result));
  }

  private unreadable(): never {
    this.account.count("response.bad");
    throw new Error("the answer does not say what became of each document");
  }

  private blamesDocument(status: number, reason: string): boolean {
    if (status !== Status.badRequest) return status === Status.conflict || status === Status.tooLarge;
    if (QUOTES_DOCUMENT.test(reason)) return true;
    return (
      !NOT_THE_DOCUMENT.test(reason) &&
      !(!this.values.dynPipelineName && /pipeline with id .* does not exist/.test(reason))
    );
  }

  /** A full disk blocks each index by name too, with a 429, but that is the cluster's trouble. */
  private blamesIndex(status: number, reason: string): boolean {
    return this.values.dynSearchIndex && status !== Status.tooManyRequests && INDEX_FAULT.test(reason);
  }

  private verdictOf(status: number, result: unknown): Verdict | undefined {
    const { account, values } = this;
    const isStored = status >= 200 && status < 300;
    if (isStored && isInFailureStore(result)) {
      account.count("response.failurestore");
      account.notice("failure-store", "a document could not be indexed, and is in its data stream's failure store");
      return undefined;
    }
    // A document that exists already is what an earlier attempt, whose answer was lost, left behind.
    const isDuplicate = status === Status.conflict && values.writeOperation === "create" && values.bulkId !== undefined;
    if (isDuplicate || isStored) {
      account.count(isDuplicate ? "response.duplicate" : "response.success");
      return undefined;
    }
    const reason = describe(member(result, "error"));
    const kind =
      status === Status.tooManyRequests ? "bulkrejection" : status === Status.badRequest ? "badargument" : "other";
    account.count(`response.${kind}`);
    const fate = this.blamesDocument(status, reason) ? "rejected" : "retry";
    return { fate, reason: `status ${status}: ${reason}`, isLocal: this.blamesIndex(status, reason) };
  }
}
