import test from "ava";
import { fieldReader } from "../../dist/normalize/fields.js";
import { MemoryFiles, requireLognorm } from "../../dist/system/lognorm.js";
import { needs, rsyslogModule } from "../support/peers.js";

// Debian's rsyslog depends on liblognorm.
needs(test, rsyslogModule("mmnormalize"))("fields of any bytes and length come back whole, until it is closed", (t) => {
  const memory = new MemoryFiles();
  const { Normalizer } = requireLognorm();
  const normalizer = new Normalizer(memory.add("version=2\nrule=tag:a %rest:rest%\nrule=:j %.:json%\n"), false, false);
  memory.close();
  const fieldsOf = (text) => Object.fromEntries(fieldReader(true)(normalizer.normalize(text), 1).entries());
  for (const length of [0, 1, 255, 256, 65_536, 70_001]) {
    const rest = Buffer.from(Array.from({ length }, (_, index) => 1 + (index % 255))).toString("latin1");
    t.deepEqual(fieldsOf(`a ${rest}`), { rest, "event.tags": ["tag"] });
    t.deepEqual(fieldsOf(`b${rest}`), { originalmsg: `b${rest}`, "unparsed-data": `b${rest}` });
  }
  // More names than the reader keeps.
  const many = Object.fromEntries(Array.from({ length: 600 }, (_, index) => [`k${index}`, index % 2 ? index : null]));
  t.deepEqual(fieldsOf(`j ${JSON.stringify(many)}`), many);
  t.deepEqual(fieldsOf('j {"Key":1,"key":2}'), { Key: 2 });
  t.deepEqual([normalizer.normalize("a ")[0], normalizer.normalize("")[0]], ["+", "-"]);
  normalizer.close();
  t.throws(() => normalizer.normalize("a "), { message: /open rulebase/ });
});
