/** What the `security.protocol`, `ssl.*` and `sasl.*` properties ask for. */
import { join } from "node:path";
import type { SASLOptions } from "@platformatic/kafka";
import type { Problem } from "../../module/declaration.js";
import { existing, namesIn, unlessHung } from "../../system/user-files.js";
import type { TlsSettings } from "../tls/settings.js";
import { systemCaFile } from "../tls/store.js";
import type { ClientSettings } from "./properties.js";

async function caFilesAt(location: string): Promise<string[]> {
  if (location === "probe") return [await systemCaFile()].filter((path) => path !== undefined);
  const names = await namesIn(location).catch(unlessHung);
  if (names === undefined) return [location];
  return existing(names.filter((name) => /\.(?:pem|crt|\d)$/.test(name)).map((name) => join(location, name)));
}

export async function tlsSettingsOf(settings: ClientSettings): Promise<TlsSettings> {
  const verified = settings["ssl.endpoint.identification.algorithm"] === "https" ? "name" : "certvalid";
  return {
    authMode: settings["enable.ssl.certificate.verification"] ? verified : "anon",
    permittedPeers: [],
    accessRules: [],
    caFiles: await caFilesAt(settings["ssl.ca.location"]),
    crlFile: settings["ssl.crl.location"],
    certFile: settings["ssl.certificate.location"],
    keyFile: settings["ssl.key.location"],
    keyPassword: settings["ssl.key.password"],
    expired: "off",
    checksPurpose: true,
    prefersAltNames: true,
    acceptsWildcardNames: true,
    makesCertificate: false,
    maxDepth: undefined,
    tuning: {
      ciphers: settings["ssl.cipher.suites"],
      curves: settings["ssl.curves.list"],
      signatures: settings["ssl.sigalgs.list"],
    },
  };
}

export function loginOf(settings: ClientSettings): SASLOptions | undefined {
  const { "sasl.mechanisms": mechanism, "sasl.username": username, "sasl.password": password } = settings;
  return mechanism && username && password ? { mechanism, username, password } : undefined;
}

/** A config that names certificates or a login but forgets the protocol must not run without them. */
export function* checkSecurity(settings: ClientSettings, given: readonly string[]): Iterable<Problem> {
  const problem = (message: string): Problem => ({ parameter: "confParam", message });
  const protocol = settings["security.protocol"];
  for (const layer of ["ssl", "sasl"]) {
    const stray = protocol.includes(layer) ? undefined : given.find((name) => name.startsWith(`${layer}.`));
    const fitting = layer === "ssl" ? "ssl or sasl_ssl" : "sasl_ssl or sasl_plaintext";
    if (stray) yield problem(`${stray} needs security.protocol to be ${fitting}`);
  }
  if (protocol.startsWith("sasl") && !loginOf(settings)) {
    yield problem(`security.protocol ${protocol} needs sasl.mechanisms, sasl.username and sasl.password`);
  }
  if ((settings["ssl.certificate.location"] === undefined) !== (settings["ssl.key.location"] === undefined)) {
    yield problem("TLS needs both ssl.certificate.location and ssl.key.location, or neither");
  }
}
