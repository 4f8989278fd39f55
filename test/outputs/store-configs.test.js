import test from "ava";
import { load } from "../config/helpers.js";
import { runOnConfig } from "../support/daemon.js";

const MODULES = ["ompgsql", "ommysql", "omhttp", "omelasticsearch"].map((name) => `module(load="${name}")\n`).join("");
const TEMPLATES = 'template(name="plain" type="string" string="%msg%")\n';

for (const [action, problem] of [
  ['type="ompgsql" server="h"', /needs conninfo, or server and db/],
  ['type="ompgsql" server="h" db="d" template="plain"', /needs option.sql="on" or option.stdsql="on"/],
  ['type="ommysql" server="h" db="d" uid="u" template="plain"', /needs option.sql="on"/],
  ['type="ommysql" server="h" db="d" uid="u" tls.mode="prefer" tls.caCert="ca"', /does not check the server/],
  ['type="ommysql" server="h"', /needs server, db and uid/],
  [
    'type="ompgsql" conninfo="host=h channel_binding=require"',
    /channel_binding a value that is wrong or not supported/,
  ],
  ['type="omhttp" useHttps="off" tls.caCert="ca"', /needs TLS/],
  ['type="omhttp" server="ftp://h"', /must be HOST/],
  ['type="omhttp" httpHeaders=["A: b\\r\\nC: d"]', /must not hold a line end/],
  ['type="omhttp" httpHeaders=["Content-Length: 1"]', /cannot set Content-Length/],
  ['type="omhttp" httpHeaderKey="A"', /need each other/],
  ['type="omhttp" dynRestPath="on" restPath="absent"', /no such template/],
  ['type="omelasticsearch" dynSearchIndex="on"', /searchIndex must name a template/],
]) {
  test(`action(${action}) is refused`, async (t) => {
    const { diagnostics, errors } = await load(`${MODULES}${TEMPLATES}action(${action})`);
    t.is(errors.length, 1);
    t.regex(diagnostics.find(({ severity }) => severity === "error").message, problem);
  });
}

const WITH_SECRETS = [
  'type="ompgsql" server="h" db="d" pass="s3cret"',
  'type="ompgsql" conninfo="host=h password=s3cret"',
  'type="ompgsql" conninfo="host=h password=my s3cret=x"',
  'type="ompgsql" conninfo="postgresql://u:s3cret/s3cret@s3cret?s3cret@h/d"',
  'type="ompgsql" conninfo="postgresql://h/d?password=s3cret%"',
  'type="ommysql" server="h" db="d" uid="u" pwd="s3cret"',
  'type="omelasticsearch" server=["h", "https://u:s3cret/s3cret@h2"] apiKey="s3cret"',
  'type="omelasticsearch" server="u:s3cret@h:99999"',
  'type="omhttp" uid="u" pwd="s3cret" restPath="hooks/s3cret" httpHeaderKey="A" httpHeaderValue="s3cret"',
  'type="omhttp" httpHeaders=[\n"A: s3cret",\n"Authorization s3cret"]',
];

test("check and explain show no password, even beside a mistake", async (t) => {
  const actions = WITH_SECRETS.flatMap((action) => [`action(${action})`, `action(${action} mistake="1")`]);
  const legacy = ["*.* :ompgsql:h,d,u,s3cret;absent", "*.* >h,d,u,s3cret", "*.* :ommysql:h,,u,s3cret"];
  const config = MODULES + [...actions, ...legacy].join("\n");
  for (const command of [["check"], ["check", "--json"], ["explain", "hello"], ["explain", "hello", "--json"]]) {
    const output = await runOnConfig(t, `module(load="imtcp")\ninput(type="imtcp" port="0")\n${config}\n`, command);
    t.regex(output, command[0] === "check" ? /mistake/ : /insert into SystemEvents/);
    t.deepEqual(output.match(/.*s3cret.*/g), null);
  }
});
