import test from "ava";
import { MARIADB, PASSWORD, USER } from "../../support/databases.js";
import { KEEPS_REJECTED, startStore, utf8 } from "../../support/stores.js";
import { counting } from "../../support/switch.js";
import { MESSAGES, serverFor, testBackslashModes, testRecords, testTls } from "./suite.js";

const withServer = serverFor(test, MARIADB, { secure: true });
const sqlMode = (mode) => (database) => database.query(`set global sql_mode = 'STRICT_TRANS_TABLES${mode}'`);

testRecords(withServer);

testBackslashModes(withServer, { NO_BACKSLASH_ESCAPES: sqlMode(",NO_BACKSLASH_ESCAPES"), backslashes: sqlMode("") }, [
  "insert into t values (FORM, '%msg%')",
  'insert into t values (FORM, \\"%msg%\\") on duplicate key update n = n;',
  "insert into `t` select FORM, _utf8mb4 '%msg%' # %msg%",
]);

testTls(withServer, (server, demands) =>
  server.query(undefined, `alter user ${USER}@'%' require ${demands ? "x509" : "none"}`),
);

withServer("a socket, an option file and the legacy directives find the server", async (t, { server, ca }) => {
  const database = await server.createDatabase();
  const files = {
    "my.cnf": `[client]\nuser = ${USER}\nport = 1\n!include @DIR@/more.cnf\n[mysqld]\nport = 2\n`,
    "more.cnf": `[logs]\nhost = 127.0.0.1\nport=${server.port} # here\npassword = "${PASSWORD}"\ncompress
      ssl_ca = ${ca.cert}\nssl-verify-server-cert\ninit-command = set @a = 1\npager = less\n`,
  };
  const rules = `action(type="ommysql" server="localhost" socket="${server.dir}/socket" db="${database.name}" uid="root")
    action(type="ommysql" db="${database.name}" mysqlConfig.file="@DIR@/my.cnf" mysqlConfig.section="logs")
    $ActionOmmysqlServerPort ${server.port}
    *.* >127.0.0.1,${database.name},${USER},${PASSWORD}`;
  const store = await startStore(t, database.login, { rules, files });
  await store.log("hello");
  await database.waitForRows(3);
  await store.waitForNotice(/have no effect here: pager/);
  t.notRegex(await store.said(), /s3cret/);
});

for (const [charset, expected] of [
  ["utf8mb3", "é 日 <U+1F600> \ufffd"],
  ["latin1", "é <U+65E5> <U+1F600> <U+FFFD>"],
]) {
  withServer(`a table in ${charset} gets what it cannot hold spelled out`, async (t, { server }) => {
    const database = await server.createDatabase(undefined, `character set ${charset}`);
    const store = await startStore(t, database.login);
    await store.log(utf8("é"), `${utf8("é 日 😀")} \xff`);
    t.like(await store.settled(2), { dropped: 0, counters: { respelled: 1 } });
    t.deepEqual(await database.column(MESSAGES), ["é", expected]);
  });
}

withServer("a table that cannot roll back gets no row twice", async (t, { server }) => {
  const database = await server.createDatabase([`${MARIADB.schema} engine = MyISAM`]);
  await database.query("alter table SystemEvents add check (Message <> '7')");
  const store = await startStore(t, database.login);
  await store.log(counting(20));
  t.like(await store.settled(20), { dropped: 1 });
  t.deepEqual(await database.column(MESSAGES), counting(20).toSpliced(7, 1));
});

withServer("a batch is cut to max_allowed_packet, and a record beyond it is rejected", async (t, { server }) => {
  const database = await server.createDatabase();
  await database.query("set global max_allowed_packet = 32768");
  t.teardown(() => database.query("set global max_allowed_packet = default"));
  const store = await startStore(t, `${database.login} ${KEEPS_REJECTED}`);
  await store.log(counting(1000), "x".repeat(33_000), "last");
  t.like(await store.settled(1002), { delivered: 1001, counters: { connections: 1 } });
  t.regex(store.errors()[0].reason, /larger than max_allowed_packet/);
});

withServer("an AUTO_INCREMENT that has run out is an outage", async (t, { server }) => {
  const database = await server.createDatabase();
  await database.query("insert into SystemEvents (ID) values (4294967295)");
  const store = await startStore(t, database.login);
  await store.log("one");
  t.like(await store.outage(/Out of range value for column 'ID'/), { dropped: 0, waiting: 1 });
});
