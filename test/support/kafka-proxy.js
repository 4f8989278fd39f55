/**
 * Stands in front of the mock cluster, and adds what real brokers have and it lacks: TLS, SASL, Metadata version 4,
 * the two-step join, outages and refusals. It shares no code with the product's client.
 */
import { createHash, createHmac, pbkdf2Sync } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { list } from "./kafka.js";

const HOST = "127.0.0.1";
export const Api = {
  produce: 0,
  fetch: 1,
  metadata: 3,
  commit: 8,
  coordinator: 10,
  join: 11,
  heartbeat: 12,
  sync: 14,
  handshake: 17,
  versions: 18,
  login: 36,
};

function integer(size, value) {
  const buffer = Buffer.alloc(size);
  buffer.writeIntBE(value, 0, size);
  return buffer;
}
export const short = (value) => integer(2, value);
export const int = (value) => integer(4, value);
export const string = (text) => Buffer.concat([short(text.length), Buffer.from(text)]);
const afterString = (buffer, at) => at + 2 + Math.max(0, buffer.readInt16BE(at));
export const framed = (...parts) => Buffer.concat([int(Buffer.concat(parts).length), ...parts]);

async function* framesOf(socket) {
  let data = Buffer.alloc(0);
  for await (const chunk of socket) {
    data = Buffer.concat([data, chunk]);
    while (data.length >= 4 && data.length >= 4 + data.readUInt32BE()) {
      const end = 4 + data.readUInt32BE();
      yield data.subarray(4, end);
      data = data.subarray(end);
    }
    // A broker hangs up on a TLS greeting, which reads as a huge length.
    if (data.length >= 4 && data.readUInt32BE() > 100e6) return;
  }
}

/** The server's side of a login: takes each of the client's texts, and yields the answer or returns false. */
function* loginSteps(mechanism, { user, password }) {
  const first = yield;
  if (mechanism === "PLAIN") return first.endsWith(`\0${user}\0${password}`) && "";
  const hash = mechanism === "SCRAM-SHA-256" ? "sha256" : "sha512";
  const hmac = (key, text) => createHmac(hash, key).update(text).digest();
  const [, greeting, name, nonce] = /^n,,(n=([^,]*),r=(.*))$/.exec(first);
  const challenge = `r=${nonce}more,s=${btoa("salt")},i=4096`;
  const [, response, proof] = /^(.*),p=(.*)$/.exec(yield challenge);
  const salted = pbkdf2Sync(password, "salt", 4096, hash === "sha256" ? 32 : 64, hash);
  const transcript = `${greeting},${challenge},${response}`;
  const signature = hmac(createHash(hash).update(hmac(salted, "Client Key")).digest(), transcript);
  const key = Buffer.from(proof, "base64").map((byte, index) => byte ^ signature[index]);
  const isRight = name === user && key.equals(hmac(salted, "Client Key"));
  return isRight && `v=${hmac(hmac(salted, "Server Key"), transcript).toString("base64")}`;
}

function withMoreVersions(answer) {
  if (answer.readInt16BE() !== 0) return answer;
  const count = answer.readInt32BE(2);
  for (let at = 6; at < 6 + 6 * count; at += 6)
    if (answer.readInt16BE(at) === Api.metadata) answer.writeInt16BE(4, at + 4);
  const sasl = [Api.handshake, 0, 1, Api.login, 0, 1].map(short);
  return Buffer.concat([short(0), int(count + 2), ...sasl, answer.subarray(6)]);
}

/** The answer to a Produce request that gives one error for all its partitions. */
export function produceError(body, code) {
  let at = afterString(body, 0) + 6;
  const copy = (end) => {
    const part = body.subarray(at, end);
    at = end;
    return part;
  };
  const parts = [copy(at + 4)];
  for (let topics = parts[0].readInt32BE(); topics > 0; topics--) {
    parts.push(copy(afterString(body, at)), copy(at + 4));
    for (let partitions = parts.at(-1).readInt32BE(); partitions > 0; partitions--) {
      parts.push(copy(at + 4), short(code), Buffer.alloc(24, 0xff));
      at += 4 + body.readInt32BE(at);
    }
  }
  return Buffer.concat([...parts, int(0)]);
}

/**
 * `tls` has the options of a TLS server, and `sasl` is { user, password, mechanisms, lifetimeMs }. Set `intercept` to
 * a function of { key, body, forward } to give an answer in the cluster's place; if it throws, the connection ends.
 */
export async function startKafkaProxy(t, kafka, { tls, sasl } = {}) {
  const sockets = new Set();
  const routes = kafka.addresses.split(",").map((address) => ({ target: Number(address.split(":")[1]) }));
  const proxy = {
    intercept: undefined,
    /** The error that Metadata gives for a topic, by its name. */
    topicErrors: new Map(),
    logins: 0,
    /** The connections that were ended for a request without a valid login. */
    refusals: 0,
    isDown: false,
    /** Cuts all connections, and ends new ones at once until `up`. The ports stay ours. */
    down() {
      proxy.isDown = true;
      for (const socket of sockets) socket.destroy();
    },
    up() {
      proxy.isDown = false;
    },
  };

  function redirected(answer) {
    const places = routes.map(({ target }) => answer.indexOf(Buffer.concat([string(HOST), int(target)])));
    for (const [index, at] of places.entries())
      if (at >= 0) answer.writeInt32BE(routes[index].port, at + 2 + HOST.length);
    for (const [topic, code] of proxy.topicErrors) {
      const at = answer.indexOf(string(topic));
      if (at >= 0) answer.writeInt16BE(code, at - 2);
    }
    return answer;
  }

  async function serve(client, broker) {
    const answers = framesOf(broker);
    let steps;
    let trustedUntilMs = sasl ? 0 : Number.POSITIVE_INFINITY;

    function logIn(key, version, body) {
      if (key === Api.handshake) {
        const { mechanisms = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] } = sasl;
        const mechanism = body.toString("utf8", 2);
        // Until this login is complete, a broker takes no other request.
        trustedUntilMs = 0;
        steps = loginSteps(mechanism, sasl);
        steps.next();
        return [short(mechanisms.includes(mechanism) ? 0 : 33), int(mechanisms.length), ...mechanisms.map(string)];
      }
      // Version 2 has empty lists of tags after its header and its body, and lengths of seven bits a byte.
      const text = version < 2 ? body.subarray(4) : body.subarray(body[1] < 128 ? 2 : 3, -1);
      const { done, value } = steps.next(String(text));
      const { lifetimeMs = 0 } = sasl;
      if (done && value !== false) {
        trustedUntilMs = performance.now() + (lifetimeMs || Number.POSITIVE_INFINITY);
        proxy.logins++;
      }
      const [error, data] = [short(value === false ? 58 : 0), Buffer.from(value || "")];
      const lifetime = version > 0 ? [int(0), int(lifetimeMs)] : [];
      if (version < 2) return [error, string(""), framed(data), ...lifetime];
      return [Buffer.of(0), error, Buffer.of(0, data.length + 1), data, ...lifetime, Buffer.of(0)];
    }

    async function answerTo(header, body) {
      const [key, version] = [header.readInt16BE(0), header.readInt16BE(2)];
      const forward = async (head = header, rest = body) => {
        broker.write(framed(head, rest));
        return (await answers.next()).value.subarray(4);
      };
      if (key === Api.versions) return withMoreVersions(await forward());
      if (key === Api.handshake || key === Api.login) return Buffer.concat(logIn(key, version, body));
      if (performance.now() > trustedUntilMs) {
        proxy.refusals++;
        throw new Error("not logged in");
      }
      const own = await proxy.intercept?.({ key, body, forward });
      if (own) return own;
      if (key === Api.metadata && version === 4) {
        const older = Buffer.concat([short(key), short(2), header.subarray(4)]);
        return Buffer.concat([int(0), redirected(await forward(older, body.subarray(0, -1)))]);
      }
      if (key === Api.join && body.readInt16BE(afterString(body, 0) + 8) === 0) {
        const member = string(`member-${client.remotePort}`);
        return Buffer.concat([int(0), short(79), int(-1), string(""), string(""), member, int(0)]);
      }
      return key === Api.metadata || key === Api.coordinator ? redirected(await forward()) : forward();
    }

    for await (const frame of framesOf(client)) {
      const bodyAt = afterString(frame, 8);
      client.write(framed(frame.subarray(4, 8), await answerTo(frame.subarray(0, bodyAt), frame.subarray(bodyAt))));
    }
  }

  for (const route of routes) {
    const accept = async (client) => {
      const pair = [client, connect(route.target, HOST)];
      for (const socket of pair) sockets.add(socket.setNoDelay().on("error", () => socket.destroy()));
      // As with a broker, whatever goes wrong ends the connection.
      if (!proxy.isDown) await serve(...pair).catch(() => undefined);
      for (const socket of pair) sockets.delete(socket.destroy());
    };
    const server = (tls ? createTlsServer(tls, accept) : createServer(accept)).listen(0, HOST);
    await once(server, "listening");
    route.port = server.address().port;
    t.teardown(() => server.close());
  }
  t.teardown(proxy.down);
  proxy.addresses = routes.map(({ port }) => `${HOST}:${port}`).join(",");
  proxy.broker = `broker=${list(proxy.addresses)}`;
  return proxy;
}
