import test from "ava";
import { parseSelector } from "../../dist/rules/selector.js";

function selected(selector) {
  const { table } = parseSelector(selector);
  return table && [...table].flatMap((chosen, pri) => (chosen ? pri : []));
}

test("parts add and take away from left to right", (t) => {
  t.deepEqual(selected("mail.crit"), [16, 17, 18]);
  t.deepEqual(selected("MAIL,cron.=Warn"), [20, 76]);
  t.deepEqual(selected("mail.info;mail.!err"), [20, 21, 22]);
  t.deepEqual(selected("mail.err;mail.!=alert"), [16, 18, 19]);
  t.deepEqual(selected("mail.none;mail.0"), [16]);
  t.deepEqual(selected("*.*;*.!*"), []);
  t.deepEqual(selected("mail.=0,security.=0;;console.=0;"), [16, 32, 112]);
  t.deepEqual(selected("16.=0"), [16]);
  t.deepEqual(selected("mark.*"), []);
  t.is(selected("*.*").length, 200);
});

test("a fault names its word, and the parts before it hold only if the rest would have added", (t) => {
  t.like(parseSelector("mail.err;cron,deamon.info").fault, { start: 14, length: 6, hint: 'did you mean "daemon"?' });
  t.like(parseSelector("mail.!inf").fault, { message: '"!inf" is no severity', hint: 'did you mean "info"?' });
  t.deepEqual(selected("mail.=0;deamon.info"), [16]);
  for (const selector of ["", "mail", "deamon.info", "*.*;authprv.none", "*.*;auth.nnoe", "*.*;x.info;auth.!err"]) {
    t.is(selected(selector), undefined, selector);
  }
});

test("facilities without a severity take the next one, as in rsyslog, with a warning", (t) => {
  const selector = "*.=info;auth.none;cron,daemon;mail,news.none";
  t.deepEqual(selected(selector), selected("*.=info;auth,cron,daemon.none"));
  t.like(parseSelector(selector).doubts[0], {
    start: 18,
    message: '"cron,daemon" lacks a severity, so it takes "none", and "mail,news" is ignored',
  });
  t.like(parseSelector("*.info;mail").fault, { message: '"mail" lacks a severity' });
});
