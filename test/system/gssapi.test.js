import test from "ava";
import { findServiceKeys, loadGssLibrary, SecurityContext } from "../../dist/system/gssapi.js";
import { KERBEROS_PEERS, startRealm } from "../support/kerberos.js";
import { needs } from "../support/peers.js";

needs(test, ...KERBEROS_PEERS)("two contexts shake hands, and take only whole tokens in order", async (t) => {
  const realm = await startRealm(t);
  Object.assign(process.env, realm.env);
  await realm.kinit();
  await loadGssLibrary();
  await findServiceKeys("syslog/127.0.0.1");
  await t.throwsAsync(findServiceKeys("imap"), { message: /No key table entry found/ });

  const [client, server] = [new SecurityContext("host@127.0.0.1"), new SecurityContext("host")];
  const secret = Buffer.from("a secret\0\xff", "latin1");
  t.throws(() => client.wrap(secret, true), { message: /not established/ });
  const request = await client.initiate();
  const answer = await server.accept(request.token);
  t.deepEqual([request.isDone, answer.isDone, (await client.initiate(answer.token)).isDone], [false, true, true]);
  await t.throwsAsync(new SecurityContext("host").accept(request.token), { message: /replay/ });

  const [hidden, open, , afterGap] = [true, false, true, true].map((encrypts) =>
    client.wrap(secret, encrypts).toString("latin1"),
  );
  t.deepEqual([hidden.includes("a secret"), open.includes("a secret")], [false, true]);
  for (const bad of ["", hidden.slice(0, -1), open.replace("secret", "rumour")]) {
    t.throws(() => server.unwrap(bad));
  }
  t.deepEqual([server.unwrap(hidden), server.unwrap(open)], [secret, secret]);
  t.throws(() => server.unwrap(open), { message: /duplicate/ });
  t.throws(() => server.unwrap(afterGap), { message: /not received/ });

  client.close();
  t.throws(() => client.wrap(secret, true), { message: /closed/ });
  await t.throwsAsync(client.initiate(), { message: /closed/ });
});
