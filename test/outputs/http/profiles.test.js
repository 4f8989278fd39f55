import test from "ava";
import { certificateMaker } from "../../support/certificates.js";
import { temporaryFolder } from "../../support/daemon.js";
import { startWebServer } from "../../support/http.js";
import { needs } from "../../support/peers.js";
import { waitFor } from "../../support/wait.js";
import { checkConfig, start } from "../support.js";

test.serial("a profile sets omhttp's path, format and token, and replyMaxBytes cuts an answer", async (t) => {
  const server = await startWebServer(t, ({ url }) => (url === "/down" ? [503, "0123456789"] : [200]));
  const action = (more) => `action(type="omhttp" server="http://${server.address}" ${more})`;
  const daemon = await start(
    t,
    `module(load="omhttp")
    ${action('profile="loki"')}
    ${action('profile="hec:splunk:event" token="t1"')}
    ${action('profile="hec:splunk:raw" token="t2"')}
    ${action('name="out" restPath="down" replyMaxBytes="4" healthCheckTimeDelay="5" statsBySenders="on"')}`,
  );
  await daemon.say('a "b"');
  const requestTo = (path) => waitFor(() => server.requests.find(({ url }) => url === path), path);
  t.like(await requestTo("/services/collector/event"), {
    body: '{"event":"<14>app: a \\"b\\""}',
    headers: { authorization: "Splunk t1" },
  });
  t.like(await requestTo("/services/collector/raw"), {
    body: '<14>app: a "b"\n',
    headers: { authorization: "Splunk t2" },
  });
  t.like(JSON.parse((await requestTo("/loki/api/v1/push")).body).streams, [{ stream: { severity: "info" } }]);
  t.regex((await daemon.until(({ state }) => state === "down")).lastError, /HTTP 503: 0123$/);
});

needs(test.serial, "openssl")("the version, the suites and the groups of TLS can be narrowed", async (t) => {
  const { pem } = certificateMaker(temporaryFolder(t)).make("server");
  const suites = {};
  const answer = ({ url }, { socket }) => {
    suites[url.split("/")[1]] = socket.getCipher().standardName;
    return [201, {}];
  };
  const modern = await startWebServer(t, answer, { ...pem, ecdhCurve: "P-384" });
  const old = await startWebServer(t, answer, { ...pem, maxVersion: "TLSv1.2" });
  const action = (name, { address }, more) =>
    `action(type="omelasticsearch" name="${name}" searchIndex="${name}" server="https://${address}" allowUnsignedCerts="on" ${more})`;
  const chacha = 'tls.cipherSuites="TLS_CHACHA20_POLY1305_SHA256"';
  const daemon = await start(
    t,
    `module(load="omelasticsearch")
    ${action("narrow", modern, `${chacha} tls.tlsVersion="TLSv1.3" tls.keyExchangeGroups="X25519:P-384"`)}
    ${action("old", old, chacha)}
    ${action("version", old, 'tls.tlsVersion="TLSv1.3"')}
    ${action("group", modern, 'tls.keyExchangeGroups="X25519"')}`,
  );
  await daemon.say("one");
  for (const name of ["narrow", "old"]) await daemon.until(({ delivered }) => delivered === 1, name);
  for (const name of ["version", "group"]) await daemon.until(({ lastError }) => /handshake/.test(lastError), name);
  t.deepEqual(Object.keys(suites).sort(), ["narrow", "old"]);
  t.is(suites.narrow, "TLS_CHACHA20_POLY1305_SHA256");
});

test("check warns of what goes unused, and refuses a Splunk profile without a token", async (t) => {
  const settings = [
    'useHttps="off" tls.tlsVersion="TLSv1.3"',
    'proxyPort="1"',
    'token="a"',
    'profile="hec:splunk:raw"',
  ];
  const actions = settings.map((more) => `action(type="omhttp" server="127.0.0.1" ${more})\n`);
  t.deepEqual(
    (await checkConfig(t, `module(load="omhttp")\n${actions.join("")}`)).match(/(?:error|warning): \S+ \w+/g),
    ["warning: tls.tlsVersion needs", "warning: proxyPort is", "warning: token is", "error: a Splunk"],
  );
});
