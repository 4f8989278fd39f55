import { createPrivateKey } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { certificateMaker } from "../../support/certificates.js";
import { logweir, run, startDaemon, temporaryFolder } from "../../support/daemon.js";
import { list, QUICK_GROUP, startKafka, waitForAccount } from "../../support/kafka.js";
import { startKafkaProxy } from "../../support/kafka-proxy.js";
import { needs } from "../../support/peers.js";
import { waitFor } from "../../support/wait.js";

const withKafka = needs(test.serial, "kcat", "openssl");
const PASSWORD = "hunter2, =x";
const MECHANISMS = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"];
const HEAD = `
module(load="imuxsock" sysSock.use="off")
module(load="omkafka")
input(type="imuxsock" socket="@DIR@/log")
template(name="text" type="string" string="%msg:2:$%")
`;

const action = ({ broker }, name, properties) =>
  `action(type="omkafka" name="${name}" ${broker} topic="logs" template="text" confParam=${list("retries=0", properties)})\n`;
const login = (mechanism, password = PASSWORD) => [
  `sasl.mechanism=${mechanism}`,
  "sasl.username=edge",
  `sasl.password=${password}`,
];

function certificates(t) {
  const dir = temporaryFolder(t);
  const { make } = certificateMaker(dir);
  const ca = make("CA");
  const broker = make("broker", { issuer: ca, extensions: ["subjectAltName=IP:127.0.0.1"] });
  return { dir, make, ca, broker, trust: `ssl.ca.location=${ca.cert}` };
}

withKafka("both modules log in over TLS with each mechanism, at a proxy that librdkafka also accepts", async (t) => {
  const { broker, trust } = certificates(t);
  const kafka = await startKafka(t);
  const proxy = await startKafkaProxy(t, kafka, { tls: broker.pem, sasl: { user: "edge", password: PASSWORD } });
  const secured = (mechanism) => ["security.protocol=SASL_SSL", trust, ...login(mechanism)];
  const daemon = await startDaemon(
    t,
    `${HEAD}${MECHANISMS.map((mechanism) => action(proxy, mechanism, secured(mechanism))).join("")}
    module(load="imkafka")
    input(type="imkafka" ${proxy.broker} topic="logs" consumerGroup="g" ruleset="back" confParam=${list(QUICK_GROUP, secured("SCRAM-SHA-512"))})
    template(name="raw" type="string" string="%rawmsg%\\n")
    ruleset(name="back") { action(type="omfile" file="@DIR@/out" template="raw") }`,
  );
  await daemon.send("log", "<14>app: ours");
  for (const mechanism of MECHANISMS) {
    const properties = [...secured(mechanism), "ssl.endpoint.identification.algorithm=none"].flatMap((one) => [
      "-X",
      one,
    ]);
    t.like(await run("kcat", ["-P", "-b", proxy.addresses, "-t", "logs", ...properties], { input: "theirs\n" }), {
      code: 0,
    });
  }
  await waitFor(() => daemon.lines("out").length >= 6);
  t.deepEqual(daemon.lines("out").slice(0, 6).sort(), ["ours", "ours", "ours", "theirs", "theirs", "theirs"]);
});

withKafka("a client certificate with an encrypted key is shown, and each failure names its cause", async (t) => {
  const { dir, make, ca, broker, trust } = certificates(t);
  const client = make("edge", { issuer: ca });
  const key = join(dir, "encrypted.key");
  writeFileSync(
    key,
    createPrivateKey(client.pem.key).export({
      type: "pkcs8",
      format: "pem",
      cipher: "aes-256-cbc",
      passphrase: PASSWORD,
    }),
  );
  const kafka = await startKafka(t, 1);
  const mutual = await startKafkaProxy(t, kafka, { tls: { ...broker.pem, ca: ca.pem.cert, requestCert: true } });
  const misnamed = await startKafkaProxy(t, kafka, { tls: make("elsewhere", { issuer: ca }).pem });
  const guarded = await startKafkaProxy(t, kafka, { sasl: { user: "edge", password: "other", mechanisms: ["PLAIN"] } });
  const ssl = ["security.protocol=ssl", trust];
  const own = [`ssl.certificate.location=${client.cert}`, `ssl.key.location=${key}`];
  const sasl = "security.protocol=sasl_plaintext";
  const cases = {
    mutual: [mutual, [...ssl, ...own, `ssl.key.password=${PASSWORD}`]],
    "any-name": [misnamed, [...ssl, "ssl.endpoint.identification.algorithm=none"]],
    "locked-key": [mutual, [...ssl, ...own, `ssl.key.password=${PASSWORD}!`], /cannot set up TLS/],
    "no-certificate": [mutual, ssl, /certificate/],
    "unknown-ca": [
      misnamed,
      ["security.protocol=ssl", `ssl.ca.location=${make("other CA").cert}`],
      /unable to verify|self-signed/,
    ],
    "wrong-name": [misnamed, ssl, /does not match/],
    "no-tls": [mutual, [], /may expect TLS/],
    "no-login": [guarded, [], /may expect SASL/],
    "wrong-password": [guarded, [sasl, ...login("PLAIN")], /SASL_AUTHENTICATION_FAILED/],
    "wrong-mechanism": [
      guarded,
      [sasl, ...login("SCRAM-SHA-256")],
      /SCRAM-SHA-256: UNSUPPORTED_SASL_MECHANISM; the broker offers PLAIN/,
    ],
  };
  const actions = Object.entries(cases).map(([name, [proxy, properties]]) => action(proxy, name, properties));
  const daemon = await startDaemon(t, HEAD + actions.join(""));
  await daemon.send("log", "<14>app: once");
  for (const [name, [, , cause]] of Object.entries(cases)) {
    const account = await waitFor(async () =>
      (await daemon.status()).actions.find((one) => one.name === name && (one.delivered || one.lastError)),
    );
    if (cause) t.regex(account.lastError, cause, name);
    else t.like(account, { delivered: 1, lastError: null }, name);
  }
  t.deepEqual(await kafka.values("logs"), ["once", "once"]);
  const explained = await logweir(["explain", "-f", daemon.path("conf"), "<14>app: once"]);
  t.regex(explained.stdout, /wrong-password/);
  t.notRegex(JSON.stringify([await daemon.status(), daemon.lines("own"), daemon.stderr, explained]), /hunter2/);
});

withKafka("a login that the broker lets expire is renewed", async (t) => {
  const kafka = await startKafka(t, 1);
  const proxy = await startKafkaProxy(t, kafka, { sasl: { user: "edge", password: PASSWORD, lifetimeMs: 1000 } });
  const daemon = await startDaemon(
    t,
    HEAD + action(proxy, "out", ["security.protocol=sasl_plaintext", ...login("PLAIN")]),
  );
  let sent = 0;
  while (proxy.logins < 4) {
    await daemon.send("log", `<14>app: ${sent++}`);
    await waitForAccount(daemon, "omkafka", (own) => own.delivered === sent);
  }
  t.is((await kafka.values("logs")).length, sent);
});
