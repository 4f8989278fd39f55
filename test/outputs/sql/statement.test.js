import test from "ava";
import fc from "fast-check";
import { parseConninfo } from "../../../dist/outputs/sql/conninfo.js";
import { HOLE, tokenize } from "../../../dist/outputs/sql/lexer.js";
import { Statement } from "../../../dist/outputs/sql/statement.js";
import { runs } from "../../support/property.js";

const POSTGRES = { dialect: "postgres", backslashEscapes: false, ansiQuotes: true };
const MYSQL = { dialect: "mysql", backslashEscapes: true, ansiQuotes: false };
const SYNTAXES = [POSTGRES, MYSQL].flatMap((usual) => [usual, { ...usual, backslashEscapes: !usual.backslashEscapes }]);
const render = (text, syntax, ...rows) => new Statement(text.replaceAll("%", HOLE), syntax).render(rows);

test("rows share an INSERT only where that means the same", (t) => {
  const two = (text) => render(text, POSTGRES, ["a"], ["b"]);
  t.deepEqual(two("INSERT INTO t (s) VALUES (lower('%')); -- done"), [
    "INSERT INTO t (s) VALUES (lower('a')),(lower('b'))",
  ]);
  t.deepEqual(render("insert into t_% values (%)", MYSQL, ["a", "1"], ["a", "2"], ["b", "3"]), [
    "insert into t_a values ( 1 ),( 2 )",
    "insert into t_b values ( 3 )",
  ]);
  for (const text of [
    "insert into t values ('%') on conflict (s) do update set n = t.n + 1",
    "insert into t values ('%', (select count(*) from t))",
    "insert into t values ('%'); insert into u values (1)",
    "select f('%')",
  ]) {
    t.deepEqual(two(text), [text.replace("%", "a"), text.replace("%", "b")]);
  }
});

test("a backslash of the template does not reach into a value", (t) => {
  t.deepEqual(render("select 'C:\\%'", MYSQL, ["'"]), ["select 'C:\\\\'''"]);
  t.deepEqual(render("select E'a'\n'%'", POSTGRES, ["\\"]), ["select E'a'\n'\\\\'"]);
});

test("a template that cannot be filled safely is refused", (t) => {
  t.throws(() => render("select '%", MYSQL), { message: /quote that is never closed/ });
  t.throws(() => render("select /* /* */ %", POSTGRES), { message: /comment that is never closed/ });
  t.throws(() => render("do $$ begin perform '%'; end $$", POSTGRES), { message: /DO block/ });
  t.throws(() => render("; -- %", POSTGRES), { message: /no statement/ });
});

test("no value changes the tokens of a statement", (t) => {
  const value = fc.string({ unit: fc.constantFrom(..."'\"`\\$-/*#;()\n x") });
  const place = fc.constantFrom("'%'", "'a''%\\\\%'", '"%"', "%", "-%", "'a' %", "/*%*/1", "1 -- %\n", "N'%'");
  fc.assert(
    fc.property(fc.constantFrom(...SYNTAXES), fc.array(place, { minLength: 1 }), value, (syntax, places, text) => {
      const kinds = (filler) =>
        tokenize(render(`select ${places}`, syntax, Array(places.length * 2).fill(filler))[0], syntax).map(
          ({ kind }) => kind,
        );
      t.deepEqual(kinds(text), kinds("x"));
    }),
    runs(500),
  );
});

test("both forms of conninfo are read as libpq reads them", (t) => {
  t.deepEqual(parseConninfo("postgres://a%40b:p%2Fw@[::1]:6,h2/my%20db?ssl=true&application_name=x@y"), {
    ...{ user: "a@b", password: "p/w", host: "::1,h2", port: "6,", dbname: "my db" },
    ...{ sslmode: "require", application_name: "x@y" },
  });
  t.deepEqual(parseConninfo("postgresql:///d?host=%2Frun%2Fpg"), { dbname: "d", host: "/run/pg" });
  t.deepEqual(parseConninfo(" host = h password='it\\'s \\\\ a' user=a\\ b dbname=''"), {
    host: "h",
    password: "it's \\ a",
    user: "a b",
  });
  t.throws(() => parseConninfo("password='open"), { message: /keyword=value/ });
});
