import { writeFileSync } from "node:fs";
import test from "ava";
import { SAMPLES } from "../../layouts/samples.js";
import { blocksOf, send, streamOf } from "../../layouts/support.js";
import { freePort, startDaemon, temporaryFolder } from "../../support/daemon.js";
import { PASSWORD, POSTGRES, USER } from "../../support/databases.js";
import { KEEPS_REJECTED, startStore, utf8 } from "../../support/stores.js";
import { MESSAGES, serverFor, sqlTemplate, testBackslashModes, testRecords, testTls } from "./suite.js";

const withServer = serverFor(test, POSTGRES, { secure: true });
const conforming = (value) => (database) =>
  database.query(`alter database ${database.name} set standard_conforming_strings = ${value}`);

testRecords(withServer);

testBackslashModes(withServer, { "standard strings": conforming("on"), "backslash escapes": conforming("off") }, [
  "insert into t values (FORM, '%msg%')",
  "insert into t values (FORM, E'%msg%') on conflict do nothing;",
  "insert into t select FORM, $q$%msg%$q$ /* /* %msg% */ %msg% */; select 1",
]);

testTls(withServer, async (server, demands) => {
  const rule = demands ? "hostssl all all all scram-sha-256 clientcert=verify-full" : "host all all all scram-sha-256";
  writeFileSync(`${server.dir}/data/pg_hba.conf`, `local all all trust\n${rule}\n`);
  await server.stop();
  await server.start();
});

withServer("conninfo names hosts to try, TLS, a socket or a password file", async (t, { server, ca }) => {
  const database = await server.createDatabase();
  await database.query(`alter table SystemEvents add via text default current_setting('application_name'),
    add pid int default pg_backend_pid()`);
  const passfile = `${temporaryFolder(t)}/pgpass`;
  writeFileSync(passfile, `elsewhere:*:*:*:no\n*:*:*:${USER}:${PASSWORD.replace(":", "\\:")}\n`, { mode: 0o600 });
  const { port, dir } = server;
  const rest = `port=${port} dbname=${database.name} user=${USER}`;
  const rules = [
    `postgresql://${USER}:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/${database.name}?application_name=a&sslmode=verify-full&sslrootcert=${ca.cert}`,
    `host=${dir}/absent,127.0.0.1 ${rest} password='${PASSWORD}' application_name=b keepalives_idle=5`,
    `host=${dir} ${rest} application_name=c`,
    `hostaddr=127.0.0.1 ${rest} passfile=${passfile} sslmode=disable options='-c application_name=x' application_name=d`,
  ].map((conninfo) => `action(type="ompgsql" conninfo="${conninfo}")`);
  const store = await startStore(t, rules[0], { rules: rules.join("\n") });
  await store.log("hello");
  await database.waitForRows(4);
  t.deepEqual(await database.query("select via, ssl from SystemEvents join pg_stat_ssl using (pid) order by via"), [
    ["a", "t"],
    ["b", "t"],
    ["c", "f"],
    ["d", "f"],
  ]);
  t.notRegex(await store.said(), /s3cret/);
});

withServer("a Latin-1 database gets what it cannot hold spelled out", async (t, { server }) => {
  const database = await server.createDatabase(undefined, "encoding 'LATIN1' template template0");
  const store = await startStore(t, database.login);
  await store.log(utf8("é"), utf8("é 日 😀"), "\xff");
  t.like(await store.settled(3), { dropped: 0, counters: { respelled: 2 } });
  t.deepEqual(await database.column(MESSAGES), ["é", "é <U+65E5> <U+1F600>", "<U+FFFD>"]);
});

withServer("a constraint that is checked at the commit rejects one record", async (t, { server }) => {
  const database = await server.createDatabase(["create table t (s text unique deferrable initially deferred)"]);
  const before = sqlTemplate("insert into t values ('%msg%')");
  const store = await startStore(t, `${database.login} template="sql" ${KEEPS_REJECTED}`, { before });
  await store.log("a", "b", "a", "c");
  t.like(await store.settled(4), { delivered: 3, dropped: 1 });
  t.deepEqual(await database.column("select s from t order by s"), ["a", "b", "c"]);
});

withServer("a sequence that has run out is an outage", async (t, { server }) => {
  const database = await server.createDatabase();
  await database.query("select setval('systemevents_id_seq', 2147483647)");
  const store = await startStore(t, database.login);
  await store.log("one");
  t.like(await store.outage(/reached maximum value/), { dropped: 0, waiting: 1 });
});

withServer("the documented insert of a PBX's calls gives typed columns", async (t, { server }) => {
  const database = await server.createDatabase(blocksOf("serial/pbx-layouts.md", "sql"));
  const port = await freePort();
  const config = blocksOf("serial/pbx-layouts.md", "rsyslog")
    .find((block) => block.includes("ompgsql"))
    .replace(":9000", `127.0.0.1:${port}`)
    .replace(/type="ompgsql".*"secret"/, database.login);
  await startDaemon(t, config, { env: { TZ: "UTC" } });
  const [first, , internal] = SAMPLES["avaya-ipo"];
  await send(port, streamOf("avaya-ipo", ["Call Start", first.replace(",,0,", ",O'Neil\\1,0,"), internal]));
  await database.waitForRows(2, "calls");
  const columns = "extract(epoch from start)::int, duration + ring, direction, number is null, account, answered";
  t.deepEqual(await database.column(`select concat_ws(' ', ${columns}) from calls order by start`), [
    `${Date.parse("2026-03-13T10:15:02Z") / 1000} 76 out f O'Neil\\1 t`,
    `${Date.parse("2026-03-13T10:31:09Z") / 1000} 46 internal t t`,
  ]);
});
