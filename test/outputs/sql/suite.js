/** What ompgsql and ommysql must both do, tried on a real server. */
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { certificateMaker } from "../../support/certificates.js";
import { freePort } from "../../support/daemon.js";
import { PASSWORD, startDatabase, USER } from "../../support/databases.js";
import { assertBalanced } from "../../support/ledger.js";
import { collectTcp, sendStream, startRsyslog } from "../../support/network.js";
import { needs, rsyslogModule } from "../../support/peers.js";
import { framed, KEEPS_REJECTED, listening, startStore, utf8 } from "../../support/stores.js";
import { counting } from "../../support/switch.js";

export const MESSAGES = "select Message from SystemEvents order by ID";
export const HOSTILE = [
  "it's",
  "\\",
  "\\'",
  "C:\\new\\table\\",
  "\\'); drop table SystemEvents; -- ",
  "'); drop table SystemEvents; -- ",
  '"), ("x',
  '{a,"b"} NULL',
  "NULL",
  "$1 ? $$ %s /* # `",
  "two\nlines\ttab\x1a",
  "é 日本 😀 ¿'",
];

/**
 * Shares one server among the tests of a file. `withServer(title, body)` declares one; its body gets
 * the server and the certificates.
 */
export function serverFor(test, kind, { secure = false } = {}) {
  const shared = {};
  test.before(async () => {
    if (!kind.program.startsWith("/")) return;
    if (secure) {
      shared.dir = mkdtempSync(join(tmpdir(), "logweir-"));
      const { make } = certificateMaker(shared.dir);
      const ca = make("ca");
      const own = make("db", { issuer: ca, extensions: ["subjectAltName=IP:127.0.0.1"] });
      Object.assign(shared, { ca, stranger: make("other ca"), client: make(USER, { issuer: ca }) });
      shared.tls = { ...own.pem, ca: readFileSync(ca.cert) };
    }
    shared.server = await startDatabase(kind, { tls: shared.tls });
  });
  test.after.always(async () => {
    await shared.server?.remove();
    if (shared.dir) rmSync(shared.dir, { recursive: true });
  });
  return (title, body, ...peers) => needs(test.serial, kind.program, ...peers)(title, (t) => body(t, shared));
}

export function sqlTemplate(statement, option = "stdsql") {
  return `template(name="sql" type="string" option.${option}="on" string="${statement}")`;
}

export function testRecords(withServer) {
  withServer(
    "fills SystemEvents as rsyslogd does",
    async (t, { server }) => {
      const messages = [
        "<13>Mar  7 09:00:01 web1 sshd[12]: it's a \\ backslash",
        '<165>1 2024-12-31T23:59:59.999+05:30 db.example.net app 7 ID [a@1 b="c"] text',
        "<0>1 2024-01-01T00:00:00Z - - - - -",
        utf8('<191>Mar 17 19:00:01 web2 café: "naïve" {1,2} NULL  '),
      ];
      const [theirs, ours, port] = [await server.createDatabase(), await server.createDatabase(), await freePort()];
      const rules = `module(load="${server.kind.module}")\n${listening(port)}ruleset(name="store") { action(${theirs.login}) }`;
      await startRsyslog(t, rules, [port]);
      await sendStream(t, port, framed(messages));
      await (await startStore(t, ours.login)).sendRaw(messages);
      const rowsOf = async (database) => {
        await database.waitForRows(messages.length);
        const rows = await database.query("select * from SystemEvents order by ID");
        return rows.map((row) => row.with(2, row[2].replace(/\d/g, "0")));
      };
      t.deepEqual(await rowsOf(ours), await rowsOf(theirs));
    },
    "rsyslogd",
    rsyslogModule("ompgsql"),
  );

  withServer("keeps any text as it is, and repairs invalid UTF-8 and NUL", async (t, { server }) => {
    const database = await server.createDatabase();
    const store = await startStore(t, database.login);
    await store.log(HOSTILE.map(utf8), "a\xff\xc3b", "nul\0here", "\xed\xa0\x80");
    t.like(await store.settled(HOSTILE.length + 3), { dropped: 0 });
    t.deepEqual(await database.column(MESSAGES), [...HOSTILE, "a\ufffd\ufffdb", "nul#000here", "\ufffd".repeat(3)]);
  });

  withServer("a batch is one transaction, and several may be in flight", async (t, { server }) => {
    const database = await server.createDatabase();
    const queue = `queue.type="LinkedList" queue.size="9000" queue.workerThreads="3" queue.dequeueBatchSize="1000"
      queue.minDequeueBatchSize="1000" queue.minDequeueBatchSize.timeout="600000"`;
    const store = await startStore(t, `${database.login} ${queue}`);
    await store.log(counting(5000));
    t.like(await store.settled(5000), { dropped: 0, counters: { transactions: 5 } });
    t.deepEqual((await database.column(MESSAGES)).sort(), counting(5000).sort());
  });

  withServer("a rejected record goes to the error file, and its neighbours go in, in order", async (t, { server }) => {
    const database = await server.createDatabase();
    await database.query("alter table SystemEvents add constraint no_teens check (Message not like '1_')");
    const store = await startStore(t, `${database.login} ${KEEPS_REJECTED}`);
    await store.log(counting(300));
    await store.sendRaw([`<13>1 - ${"h".repeat(61)} app - - - long host`]);
    t.like(await store.settled(301), { delivered: 290, drops: { rejected: 11 }, state: "up" });
    t.deepEqual(await database.column(MESSAGES), [...counting(10), ...counting(280, 20)]);
    const errors = store.errors();
    t.is(errors.length, 11);
    t.regex(errors[0].template0, /^insert into SystemEvents .* values \('10', 1, 'web1', 5,/);
    t.regex(errors[0].reason, /no_teens/);
    t.regex(errors[10].reason, /too long/);
  });

  withServer("a bare property cannot become SQL", async (t, { server }) => {
    const database = await server.createDatabase([
      "create table t_a (n int, s text)",
      "create table t_b (n int, s text)",
    ]);
    const before = sqlTemplate("insert into t_%msg:F,124:1% (n, s) values (1-%msg:F,124:2%, %msg:F,124:3%); -- %msg%");
    const store = await startStore(t, `${database.login} template="sql" ${KEEPS_REJECTED}`, { before });
    await store.log("a|-5|version()", "b|1|null", "a|2|x'); drop table t_b; --\n.", "a (n) values (7); --|1|x");
    t.like(await store.settled(4), { delivered: 3, dropped: 1 });
    t.deepEqual(await database.query("select * from t_a order by n"), [
      ["-1", "x'); drop table t_b; --\n."],
      ["6", "version()"],
    ]);
    t.deepEqual(await database.query("select * from t_b"), [["0", null]]);
    t.regex(store.errors()[0].reason, /cannot be part of an SQL name/);
  });

  withServer("the legacy form works", async (t, { server }) => {
    const database = await server.createDatabase();
    const { module } = server.kind;
    const target = `127.0.0.1:${server.port},${database.name},${USER},${PASSWORD}`;
    const before = `$template sql,"insert into SystemEvents (Message) values ('own %msg%')",SQL`;
    const rules = `*.* :${module}:${target}\n*.* :${module}:${target};sql`;
    await (await startStore(t, "", { module, before, rules })).log("it's");
    await database.waitForRows(2);
    t.deepEqual((await database.column(MESSAGES)).sort(), ["it's", "own it's"]);
  });
}

/** `modes` has, by name, what gives a database's sessions that mode. Each value must come back as it was sent. */
export function testBackslashModes(withServer, modes, statements) {
  for (const [mode, enter] of Object.entries(modes)) {
    withServer(`custom templates are safe with ${mode}`, async (t, { server }) => {
      const database = await server.createDatabase(["create table t (form int, n int, s text)"]);
      await enter(database);
      const forms = statements.flatMap((statement) => ["sql", "stdsql"].map((option) => [statement, option]));
      const before = forms.map(([statement, option], form) =>
        sqlTemplate(statement.replace("FORM", `${form}, %procid%`), option).replace('"sql"', `"sql${form}"`),
      );
      const rules = forms.map((_, form) => `action(${database.login} template="sql${form}")`).join("\n");
      const store = await startStore(t, database.login, { before: before.join("\n"), rules });
      await store.sendRaw(HOSTILE.map((text, n) => `<13>1 - web1 app ${n} - - ${utf8(text)}`));
      await database.waitForRows(forms.length * HOSTILE.length, "t");
      t.deepEqual(
        await database.column("select s from t order by form, n"),
        forms.flatMap(() => HOSTILE),
      );
    });
  }
}

/** Passes bytes on to a server, unless it is `frozen`. */
async function startRelay(t, port) {
  const relay = await collectTcp(t, 0, (client) => {
    const upstream = connect(port, "127.0.0.1").on("error", () => client.destroy());
    client.on("data", (chunk) => relay.frozen || upstream.write(chunk)).on("close", () => upstream.destroy());
    upstream.on("data", (chunk) => relay.frozen || client.write(chunk)).on("close", () => client.destroy());
  });
  return relay;
}

export function testOutages(withServer) {
  for (const how of ["stop", "crash"]) {
    withServer(`no row is lost when the server is made to ${how} in mid-stream`, async (t, { server }) => {
      const database = await server.createDatabase();
      const queue = 'queue.type="LinkedList" queue.size="20000" queue.dequeueBatchSize="50"';
      const store = await startStore(t, `${database.login} ${queue}`);
      const sending = store.log(counting(8000));
      await store.waitFor("delivered", 1);
      await server.stop(how);
      await sending;
      await store.log(counting(2000, 8000));
      await store.outage(/ECONNREFUSED/);
      await server.start();
      const { dropped, counters } = await store.settled(10_000);
      const rows = await database.column(MESSAGES);
      t.is(dropped, 0);
      t.deepEqual([...new Set(rows)], counting(10_000));
      t.true(rows.length <= 10_000 + (counters.resent ?? 0));
      assertBalanced(t, await store.status());
    });
  }

  withServer("a wrong password and a missing table are outages, and no password is shown", async (t, { server }) => {
    const database = await server.createDatabase(["create table other (n int)"]);
    const store = await startStore(t, `${database.login.replace(PASSWORD, "s3cret-typo")} ${KEEPS_REJECTED}`);
    await store.log("one", "two");
    await store.outage(/password authentication failed|Access denied/);
    const config = readFileSync(store.path("conf"), "utf8").replace(/^.*\n/, "");
    t.like(await store.reload(config.replace("s3cret-typo", PASSWORD)), { ok: true });
    await store.outage(/does not exist|doesn't exist/);
    await database.query(server.kind.schema);
    t.like(await store.settled(2), { delivered: 2, dropped: 0 });
    t.deepEqual(store.errors(), []);
    t.notRegex(await store.said(), /s3cret/);
  });

  withServer(
    "the server gives up waiting for a locked table before we give up on the server",
    async (t, { server }) => {
      const database = await server.createDatabase();
      const holder = await server.kind.connect(server, database.name);
      await holder.query("begin");
      await holder.query(server.kind.lock);
      const store = await startStore(t, `${database.login} timeout="3"`);
      await store.log("one");
      await store.outage(/lock timeout|Lock wait timeout/);
      await holder.end();
      t.like(await store.settled(1), { delivered: 1 });
    },
  );

  withServer(
    "a server that hangs is given up and tried again, and does not hold up a shutdown",
    async (t, { server }) => {
      const database = await server.createDatabase();
      const relay = await startRelay(t, server.port);
      const login = database.login.replace(`"${server.port}"`, `"${relay.port}"`);
      const store = await startStore(t, `${login} timeout="2" conn.timeout="2"`);
      await store.log("before");
      await store.settled(1);
      relay.frozen = true;
      await store.log("during");
      await store.waitForNotice(/no answer from the server within 2 s|no connection within 2 s/);
      await store.outage(/no connection within 2 s/);
      relay.frozen = false;
      t.like(await store.settled(2), { delivered: 2 });
      t.deepEqual([...new Set(await database.column(MESSAGES))], ["before", "during"]);

      const patient = await startStore(t, `${login} timeout="0" conn.timeout="0"`);
      relay.frozen = true;
      await patient.log("never");
      t.is(await patient.stop(), 0);
    },
  );
}

/** `demandCertificate` makes the server refuse USER without a client certificate, or allow it again. */
export function testTls(withServer, demandCertificate) {
  withServer("TLS checks the server's CA and name, and shows our certificate", async (t, shared) => {
    const { server, ca, stranger, client } = shared;
    const database = await server.createDatabase();
    await demandCertificate(server, true);
    t.teardown(() => demandCertificate(server, false));
    const own = `tls.myCert="${client.cert}" tls.myPrivKey="${client.key}"`;
    const byName = database.login.replace("127.0.0.1", "localhost");
    const actions = {
      store: `${database.login} tls.caCert="${ca.cert}" ${own}`,
      anyName: `${byName} tls.caCert="${ca.cert}" tls.mode="verify-ca" ${own}`,
      unchecked: `${database.login} ${own}`,
      wrongCa: `${database.login} tls.caCert="${stranger.cert}" ${own}`,
      systemCas: `${database.login} tls.mode="verify-full" ${own}`,
      wrongName: `${byName} tls.caCert="${ca.cert}" ${own}`,
      anonymous: `${database.login} tls.caCert="${ca.cert}"`,
    };
    const rules = Object.entries(actions).map(([name, parameters]) => `action(name="${name}" ${parameters})`);
    const store = await startStore(t, database.login, { rules: rules.join("\n") });
    await store.log("hello");
    await store.waitForNotice(/wrongCa: suspended.*certificate/);
    await store.waitForNotice(/systemCas: suspended.*certificate/);
    await store.waitForNotice(/wrongName: suspended.*does not match/);
    await store.waitForNotice(/anonymous: suspended.*(client certificate|Access denied)/);
    await database.waitForRows(3);
    t.is(await database.count(), 3);
  });
}
