import { X509Certificate } from "node:crypto";
import { decodeUtf8 } from "../../message/bytes.js";
import type { OutputContext } from "../../module/output.js";
import type { OutletAccount } from "../../stats/ledger.js";
import { type Credentials, loadCredentials } from "../../transport/tls/credentials.js";
import { TlsStore } from "../../transport/tls/store.js";
import { Login } from "../access/login.js";
import type { User } from "../access/users.js";
import type { Writer } from "./feed.js";

export interface MemberSettings {
  readonly users: readonly User[];
  readonly allowedHosts: readonly string[];
  readonly history: number;
  readonly search: boolean;
  readonly template: string | undefined;
  readonly certFile: string | undefined;
  readonly keyFile: string | undefined;
}

/** What one action brings to a view. Call `load` before it joins one. */
export class Member implements Writer {
  readonly account: OutletAccount;
  readonly permitSlash: boolean;
  readonly render: Writer["render"];
  readonly login: Login | undefined;
  credentials: Credentials | undefined = undefined;
  private readonly store: TlsStore<Credentials> | undefined;
  private readonly hostname: string;
  private certificate: X509Certificate | undefined;

  constructor(
    readonly settings: MemberSettings,
    readonly context: OutputContext,
  ) {
    const { users, template, certFile, keyFile } = settings;
    this.account = context.account;
    this.permitSlash = context.globals["parser.permitSlashInProgramName"];
    this.render = template === undefined ? undefined : context.template(template).render;
    this.hostname = decodeUtf8(context.hostname).toLowerCase();
    this.login = users.length > 0 ? new Login(users) : undefined;
    this.store =
      certFile === undefined
        ? undefined
        : new TlsStore(() => loadCredentials({ ...SERVER_ONLY, certFile, keyFile }, "server", context.account));
  }

  /** Rejects if the certificate cannot be read. */
  async load(): Promise<void> {
    this.credentials = await this.store?.current();
    this.certificate = this.credentials && new X509Certificate(String(this.credentials.options.cert));
  }

  /** Reads the certificate again. */
  async refresh(): Promise<void> {
    await this.store?.refresh(this.context.log);
    await this.load();
  }

  answersTo(name: string): boolean {
    return name === this.hostname || this.certificate?.checkHost(name) !== undefined;
  }
}

/** Browsers are never asked for a certificate. The mode only keeps the anonymous ciphers out. */
const SERVER_ONLY = {
  authMode: "certvalid",
  permittedPeers: [],
  accessRules: [],
  caFiles: [],
  crlFile: undefined,
  expired: "off",
  checksPurpose: false,
  prefersAltNames: false,
  acceptsWildcardNames: false,
  makesCertificate: true,
  maxDepth: undefined,
  tuning: {},
} as const;
