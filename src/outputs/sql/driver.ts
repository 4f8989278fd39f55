/** What the output needs of a database. postgres.ts and mysql.ts supply it. */
import type { Socket } from "node:net";
import type { ConnectionOptions, SecureVersion } from "node:tls";
import type { Syntax } from "./lexer.js";

/** The values of a template's properties for one message, as Unicode without NUL. */
export type Row = readonly string[];

/** The columns that the default templates fill, in the order of their properties. */
export const INSERT_EVENTS =
  "insert into SystemEvents (Message, Facility, FromHost, Priority, DeviceReportedTime, ReceivedAt, InfoUnitID, SysLogTag)";
export const EVENT_TYPES = ["text", "int", "text", "int", "timestamp", "timestamp", "int", "text"] as const;

export const TLS_MODES = ["disable", "prefer", "require", "verify-ca", "verify-full"] as const;
export type TlsMode = (typeof TLS_MODES)[number];

export interface Address {
  /** A name, an IP address, or a path if it begins with a slash. */
  readonly host: string;
  readonly port: number;
  /** What the certificate must name, if that is not the host. */
  readonly name?: string | undefined;
}

/** Where the server is and how to get in, gathered from the action's parameters and the client's own files. */
export interface Server {
  /** Tried in order. */
  readonly addresses: readonly Address[];
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly database: string | undefined;
  readonly connectSeconds: number | undefined;
  readonly tlsMode: TlsMode | undefined;
  readonly caFile: string | undefined;
  readonly certFile: string | undefined;
  readonly keyFile: string | undefined;
  readonly crlFile?: string | undefined;
  readonly passphrase?: string | undefined;
  readonly minVersion?: SecureVersion | undefined;
}

export interface Session {
  readonly syntax: Syntax;
  /** Undefined if the table cannot roll back, so that each row must be written alone. */
  readonly begin: string | undefined;
  /** Whether one request may hold several statements. */
  readonly takesScripts: boolean;
  /** The most rows for one call of `run` or `insertEvents`. */
  readonly rowsAtOnce: number;
  run(sql: string): Promise<unknown>;
  /** Fills SystemEvents through bound parameters. */
  insertEvents(rows: readonly Row[]): Promise<unknown>;
  /** Says goodbye to the server. */
  end(): Promise<unknown>;
}

export interface Opening {
  readonly address: Address;
  /** Not yet connected. The driver destroys it when the session breaks; the output does so to end a wait. */
  readonly socket: Socket;
  readonly tls: ConnectionOptions | undefined;
  readonly checksName: boolean;
  /** The text of the template, for a driver that needs to know which tables it names. */
  readonly statement: string;
  /** How long the server should let a statement wait; 0 for ever. */
  readonly timeoutSeconds: number;
}

/** Whose fault an error is. "charset" is that of a record with a character that its column cannot hold. */
export type Fault = "record" | "charset" | "server";

export interface Driver {
  readonly server: Server;
  /** What the server's SQL is like until it has been asked. */
  readonly usualSyntax: Syntax;
  open(opening: Opening): Promise<Session>;
  /** Whether a connection that failed in this way might succeed without TLS. */
  mayWorkInPlain(error: unknown): boolean;
  faultOf(error: unknown): Fault;
}

/** A record that is refused before the server sees it. */
export class RecordError extends Error {}
