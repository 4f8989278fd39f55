/**
 * Writes each batch in one transaction, and reports it delivered once the server has confirmed the commit.
 * If the server blames the data, the batch is halved until the records at fault stand alone; the rest go in, in order.
 * A connection that breaks during a commit leaves its fate unknown: those rows are sent again, and counted as `resent`.
 */
import type { Message } from "../../message/message.js";
import { failedFrom, type Outcome, type Output, type OutputContext, type Rejection } from "../../module/output.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { type Connection, Connections } from "./connections.js";
import { type Driver, type Fault, RecordError, type Row } from "./driver.js";
import { narrowed, type RowSource, rowSource } from "./rows.js";
import { Statement } from "./statement.js";

/** A batch should be written well within the second that a shutdown waits for it. */
const BATCH_SIZE = { shared: 2048, singly: 256 };
const MAX_REASON_LENGTH = 500;

export interface SqlOptions {
  readonly template: string;
  /** Whether it is the module's default template, whose values are bound to parameters. */
  readonly isStandard: boolean;
  readonly timeoutSeconds: number;
}

type Request = () => Promise<unknown>;

interface Refusal {
  readonly fault: Fault;
  readonly reason: string;
}

export class SqlOutput implements Output {
  readonly concurrent = true;
  readonly judgesRecords = true;
  readonly batchSize: number;
  private readonly account: Account;
  private readonly source: RowSource;
  private readonly connections: Connections;

  constructor(
    private readonly driver: Driver,
    private readonly options: SqlOptions,
    context: OutputContext,
  ) {
    this.account = context.account;
    this.source = rowSource(context, options.template);
    this.batchSize = this.checkedStatement().sharesStatements ? BATCH_SIZE.shared : BATCH_SIZE.singly;
    this.connections = new Connections(driver, this.source.statement, options.timeoutSeconds, this.account);
  }

  async deliver(batch: readonly Message[], signal: AbortSignal, progress: () => void): Promise<Outcome> {
    const connection = await this.connections.take(signal);
    const rows = batch.map(this.source.rowOf);
    const rejected: Rejection[] = [];
    let settled = 0;
    const write = async (part: readonly Row[]): Promise<void> => {
      if (part.length === 1) {
        const reason = await this.writeAlone(connection, part[0] as Row, signal);
        if (reason !== undefined) rejected.push({ index: settled, reason });
      } else if (connection.session.begin === undefined || (await this.transact(connection, part, signal))) {
        const half = Math.ceil(part.length / 2);
        await write(part.slice(0, half));
        return write(part.slice(half));
      }
      settled += part.length;
      progress();
    };
    try {
      await write(rows);
      this.connections.giveBack(connection);
      return { rejected };
    } catch (cause) {
      void connection.close();
      return { rejected, ...failedFrom(settled, batch, cause) };
    }
  }

  refresh(): Promise<void> {
    return this.connections.refresh();
  }

  close(): Promise<void> {
    return this.connections.close();
  }

  /** A template such as '\' is well formed in one backslash mode only, and the server's is not known yet. */
  private checkedStatement(): Statement {
    const { usualSyntax } = this.driver;
    let problem: unknown;
    for (const backslashEscapes of [!usualSyntax.backslashEscapes, usualSyntax.backslashEscapes]) {
      try {
        return new Statement(this.source.statement, { ...usualSyntax, backslashEscapes });
      } catch (error) {
        problem = error;
      }
    }
    throw new Error(`the template "${this.options.template}" ${describeError(problem)}`);
  }

  /** Resolves with the reason if the row is rejected. */
  private async writeAlone(connection: Connection, row: Row, signal: AbortSignal): Promise<string | undefined> {
    const first = await this.transact(connection, [row], signal);
    let refusal = first;
    for (let plainer = narrowed(row); plainer && refusal?.fault === "charset"; plainer = narrowed(plainer)) {
      refusal = await this.transact(connection, [plainer], signal);
    }
    if (first && !refusal) {
      this.account.count("respelled");
      this.account.notice("charset", "wrote characters as <U+...>, as the table cannot hold them; convert it to UTF-8");
    }
    return refusal?.reason;
  }

  /** Resolves with undefined once the rows are committed. Throws if the failure is not the fault of one of them. */
  private async transact(
    connection: Connection,
    rows: readonly Row[],
    signal: AbortSignal,
  ): Promise<Refusal | undefined> {
    const { session } = connection;
    const run = (sql: string): Promise<unknown> => connection.request(() => session.run(sql), signal);
    let stage: "preparing" | "writing" | "committing" = "preparing";
    try {
      const requests = this.requestsFor(connection, rows);
      stage = "writing";
      if (session.begin !== undefined) await run(session.begin);
      for (const request of requests) await connection.request(request, signal);
      stage = "committing";
      if (session.begin !== undefined) await run("commit");
      this.account.count("transactions");
      return undefined;
    } catch (error) {
      const fault = error instanceof RecordError ? "record" : this.driver.faultOf(error);
      if (fault === "server") {
        if (stage === "committing" || session.begin === undefined) this.account.count("resent", rows.length);
        throw error;
      }
      if (stage !== "preparing") await run("rollback");
      return { fault, reason: describeError(error).slice(0, MAX_REASON_LENGTH) };
    }
  }

  private requestsFor({ session, statement }: Connection, rows: readonly Row[]): Request[] {
    const requests: Request[] = [];
    for (let start = 0; start < rows.length; start += session.rowsAtOnce) {
      const part = rows.slice(start, start + session.rowsAtOnce);
      if (this.options.isStandard) {
        requests.push(() => session.insertEvents(part));
        continue;
      }
      const statements = statement.render(part);
      for (const sql of session.takesScripts ? [statements.join(";")] : statements)
        requests.push(() => session.run(sql));
    }
    return requests;
  }
}
