import { spawn } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import { certificateMaker } from "../../test/support/certificates.js";
import { freePort, startDaemon, temporaryFolder } from "../../test/support/daemon.js";
import { startKafka } from "../../test/support/kafka.js";
import { startKafkaProxy } from "../../test/support/kafka-proxy.js";
import { startRealm } from "../../test/support/kerberos.js";

/** How long a peer stays away. */
const OUTAGE_MS = 4000;

export const outage = () => delay(OUTAGE_MS);

/** What the peers of a run share. The tests' helpers take it in place of a test. */
export class Stage {
  /** The daemon under test, once it runs. */
  daemon = undefined;
  #cleanUps = [];
  #ports = new Set();
  #made = new Map();
  dir = temporaryFolder(this);

  teardown(step) {
    this.#cleanUps.push(step);
  }

  async close() {
    while (this.#cleanUps.length > 0) await this.#cleanUps.pop()();
  }

  path(name) {
    return join(this.dir, name);
  }

  async port() {
    const port = await freePort();
    if (this.#ports.has(port)) return this.port();
    this.#ports.add(port);
    return port;
  }

  spawn(command, args, stdio) {
    const child = spawn(command, args, { stdio });
    this.teardown(() => child.kill("SIGKILL"));
    return child;
  }

  /** The text of each file in a folder, unpacked. */
  *contents(folder) {
    for (const name of existsSync(folder) ? readdirSync(folder) : []) {
      // A rotated file may still be there beside its packed form.
      if (name.endsWith(".part") || existsSync(join(folder, `${name}.gz`))) continue;
      const bytes = readFileSync(join(folder, name));
      yield (name.endsWith(".gz") ? gunzipSync(bytes) : bytes).toString("latin1");
    }
  }

  /** A second daemon, which writes what its inputs get into its folder `out`. Give its `dir` to start it again. */
  startRelay(inputs, dir) {
    return startDaemon(this, `${inputs}\naction(type="omfile" file="@DIR@/out/all")`, { dir });
  }

  /** { ca, own }: one certificate serves both ends. */
  certificates() {
    return this.#once("certificates", () => {
      const { make } = certificateMaker(temporaryFolder(this));
      const ca = make("Soak CA");
      return { ca, own: make("soak.example.net", { issuer: ca, extensions: ["subjectAltName=IP:127.0.0.1"] }) };
    });
  }

  /** Gives every daemon that starts afterwards a service's keys and a client keytab. */
  kerberos() {
    return this.#once("kerberos", async () => {
      const { env, path } = await startRealm(this);
      Object.assign(process.env, env, { KRB5_CLIENT_KTNAME: path("sender.keytab"), KRB5CCNAME: "MEMORY:" });
    });
  }

  /** The mock cluster's `addresses`, and the `broker` parameter of a way to it that `disturb` cuts. */
  async kafka() {
    const cluster = await this.#once("kafka", () => startKafka(this, 1));
    const proxy = await startKafkaProxy(this, cluster);
    const disturb = async () => {
      proxy.down();
      await outage();
      proxy.up();
    };
    return { addresses: cluster.addresses, broker: proxy.broker, disturb };
  }

  #once(key, make) {
    if (!this.#made.has(key)) this.#made.set(key, make());
    return this.#made.get(key);
  }
}
