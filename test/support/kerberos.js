/** A real MIT KDC on loopback, with all its files in a temporary folder. Nothing asks DNS or reads /etc/krb5.conf. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { freePort, run, temporaryFolder } from "./daemon.js";
import { LOOPBACK } from "./network.js";
import { findProgram, libraryFile } from "./peers.js";
import { waitFor } from "./wait.js";

export const KERBEROS_PEERS = ["krb5kdc", "kdb5_util", "kadmin.local", "kinit"];
export const ANONYMOUS_PEERS = ["openssl", libraryFile("krb5/plugins/preauth/pkinit.so")];
const REALM = "LOGWEIR.TEST";

const clientConfig = (dir, port) => `[libdefaults]
  default_realm = ${REALM}
  dns_lookup_kdc = false
  dns_lookup_realm = false
  dns_uri_lookup = false
  dns_canonicalize_hostname = false
  qualify_shortname = ""
  rdns = false
  ignore_acceptor_hostname = true
  udp_preference_limit = 1
[realms]
  ${REALM} = {
    kdc = ${LOOPBACK}:${port}
    pkinit_anchors = FILE:${dir}/kdc.pem
    pkinit_eku_checking = none
    pkinit_kdc_hostname = kdc.test
  }
`;

const serverConfig = (dir, port) => `[realms]
  ${REALM} = {
    database_name = ${dir}/principals
    key_stash_file = ${dir}/stash
    kdc_listen = ${LOOPBACK}:${port}
    kdc_tcp_listen = ${LOOPBACK}:${port}
    pkinit_identity = FILE:${dir}/kdc.pem,${dir}/kdc.key
  }
[logging]
  default = FILE:${dir}/kdc.log
`;

/**
 * The realm has the client `sender`, and the services `host` and `syslog` on 127.0.0.1. In `env`, a process has the
 * services' keys and no ticket. With `allowsAnonymous`, anyone can get a ticket without a key.
 */
export async function startRealm(t, { allowsAnonymous = false } = {}) {
  const dir = temporaryFolder(t);
  const path = (name) => join(dir, name);
  const port = await freePort();
  writeFileSync(path("krb5.conf"), clientConfig(dir, port));
  writeFileSync(path("kdc.conf"), serverConfig(dir, port));
  const env = {
    KRB5_CONFIG: path("krb5.conf"),
    KRB5_KDC_PROFILE: path("kdc.conf"),
    KRB5_KTNAME: path("services.keytab"),
    KRB5_CLIENT_KTNAME: path("none.keytab"),
    KRB5CCNAME: `FILE:${path("tickets")}`,
    KRB5RCACHEDIR: dir,
  };
  const must = async (program, args, options) => {
    const { code, stderr } = await run(findProgram(program), args, { env, ...options });
    if (code !== 0) throw new Error(`${program} exited with ${code}: ${stderr}`);
  };
  const admin = (...commands) => must("kadmin.local", ["-p", "admin"], { input: `${commands.join("\n")}\n` });
  const keys = { sender: "sender", [`host/${LOOPBACK}`]: "services", [`syslog/${LOOPBACK}`]: "services" };
  await must("kdb5_util", ["create", "-s", "-P", "not a secret"]);
  await admin(
    ...Object.entries(keys).flatMap(([name, file]) => [
      `addprinc -randkey ${name}`,
      `ktadd -k ${path(`${file}.keytab`)} ${name}`,
    ]),
  );
  if (allowsAnonymous) {
    const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=kdc.test -addext subjectAltName=DNS:kdc.test";
    await must("openssl", [...request.split(" "), "-keyout", path("kdc.key"), "-out", path("kdc.pem")]);
    await admin("addprinc -randkey WELLKNOWN/ANONYMOUS");
  }

  let stop = () => undefined;
  const realm = {
    env,
    path,
    port,
    admin,
    kdc: undefined,
    /** Gets `sender` a ticket. */
    kinit: (lifetime = "1h", cache = env.KRB5CCNAME) =>
      must("kinit", ["-k", "-t", path("sender.keytab"), "-l", lifetime, "-c", cache, "sender"]),
    kinitAnonymously: () => must("kinit", ["-n"]),
    async start() {
      const kdc = spawn(findProgram("krb5kdc"), ["-n"], { env, stdio: "ignore" });
      const exited = once(kdc, "exit");
      realm.kdc = kdc;
      stop = () => kdc.kill("SIGKILL") && exited;
      const answers = () =>
        realm.kinit("1h", "MEMORY:").then(
          () => true,
          () => false,
        );
      await waitFor(answers, "the KDC to answer");
    },
    stop: () => stop(),
  };
  t.teardown(realm.stop);
  await realm.start();
  return realm;
}
