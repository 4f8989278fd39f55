import { once } from "node:events";
import { connect, createServer } from "node:net";
import test from "ava";
import { certificateMaker } from "../../support/certificates.js";
import { temporaryFolder } from "../../support/daemon.js";
import { startWebServer } from "../../support/http.js";
import { startStore } from "../../support/stores.js";
import { waitFor } from "../../support/wait.js";

const HANDSHAKE = 0x16;

/** Hands each connection to the server that `route(isTls)` gives, or hangs up. It keeps what came in the clear. */
async function startFront(t, route) {
  const front = { route, clear: "" };
  const sockets = new Set();
  const listener = createServer(async (client) => {
    sockets.add(client.on("error", () => undefined));
    const [first] = await once(client, "data").catch(() => []);
    if (first && first[0] !== HANDSHAKE) front.clear += first;
    const server = first && front.route(first[0] === HANDSHAKE);
    if (!server) return void client.destroy();
    const inner = connect(server.port, "127.0.0.1").on("error", () => client.destroy());
    sockets.add(inner);
    inner.write(first);
    client.pipe(inner).pipe(client);
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  front.cut = () => sockets.forEach((socket) => void socket.destroy());
  t.teardown(() => listener.close() && front.cut());
  return Object.assign(front, { address: `127.0.0.1:${listener.address().port}` });
}

const startSecure = (t) => startWebServer(t, undefined, certificateMaker(temporaryFolder(t)).make("web").pem);
const action = ({ address }, more = "") => `type="omhttp" server="${address}" allowUnsignedCerts="on" ${more}`;

test.serial("with useHttps unset, only an action without credentials falls back to plain HTTP", async (t) => {
  const plain = await startWebServer(t);
  const front = await startFront(t, () => plain);
  const guarded = {
    password: action(front, 'uid="me" pwd="s3cret"'),
    login: action({ address: `me:s3cret@${front.address}` }),
    header: action(front, 'httpHeaders=["X-Api-Key: s3cret"]'),
    scheme: action(front, 'httpHeaderKey="X-Who" httpHeaderValue="Bearer s3cret"'),
    query: action(front, 'restPath="in?token=s3cret"'),
    hook: action(front, 'restPath="hooks/s3cret0123456789abcdefgh"'),
    dynamic: action(front, 'restPath="path" dynRestPath="on"'),
    tagged: action(front, 'restPath="hook" dynRestPath="on"'),
  };
  const actions = { ...guarded, store: action(front, 'httpHeaders=["X-Scope-OrgID: ops"]') };
  const rules = Object.entries(actions).map(([name, parameters]) => `action(name="${name}" ${parameters})`);
  const before = `template(name="path" type="string" string="%app-name%?apikey=s3cret")
    template(name="hook" type="string" string="hooks/s3cret0123456789abcdefgh/%app-name%")`;
  const store = await startStore(t, actions.store, { before, rules: rules.join("\n") });
  await store.log("one", "two");
  t.like(await store.settled(2), { delivered: 2, counters: { suspended: undefined } });
  await store.waitForNotice(/store: .* speaks no TLS, so plain HTTP is used; set useHttps="off"/);
  for (const name of Object.keys(guarded)) {
    await store.waitForNotice(new RegExp(`${name}: suspended.*does not speak TLS.*needs useHttps="off"`));
  }
  t.is(plain.requests.length, 2);
  t.notRegex(front.clear, /s3cret|authorization/i);
});

test.serial(
  "it finds a plain server that hangs up on a handshake, and never leaves TLS once that worked",
  async (t) => {
    const [plain, secure] = [await startWebServer(t), await startSecure(t)];
    const front = await startFront(t, (isTls) => !isTls && plain);
    const store = await startStore(t, action(front));
    await store.log("one");
    await store.settled(1);

    front.route = (isTls) => isTls && secure;
    front.cut();
    await store.log("two");
    await store.settled(2);

    front.route = () => plain;
    front.cut();
    await store.log("three");
    await store.outage(/does not speak TLS/);
    const messages = (server) => server.accepted().map((body) => JSON.parse(body).message);
    t.deepEqual([messages(plain), messages(secure)], [["one"], ["two"]]);
  },
);

test.serial("a TLS server that hangs up for a while gets no record in the clear", async (t) => {
  const secure = await startSecure(t);
  const front = await startFront(t, () => undefined);
  const store = await startStore(t, action(front));
  await store.log("one");
  await store.outage(/https:/);
  front.route = () => secure;
  await waitFor(() => secure.accepted().length === 1);
  t.notRegex(front.clear, /POST/);
});
