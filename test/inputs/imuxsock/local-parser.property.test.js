import test from "ava";
import fc from "fast-check";
import { parseLocal, rewriteTag } from "../../../dist/inputs/imuxsock/local-parser.js";
import { Message } from "../../../dist/message/message.js";
import { now } from "../../../dist/message/time.js";
import { runs } from "../../support/property.js";

function parse(raw, keepTime = false) {
  const message = new Message(raw, { inputName: "imuxsock", fromHost: "here", fromIp: "127.0.0.1" }, now());
  parseLocal(message, keepTime);
  return message;
}

test("reads the PRI, skips any time, and ends the tag at a space", (t) => {
  const invalid = 199;
  for (const [raw, ...expected] of [
    ["<14>Mar  7 09:00:01 app[1]: text", 14, "app[1]:", " text"],
    ["<14>Mar 7 09:00:01.123 app: text", 14, "app:", " text"],
    ["<14>2021-03-07T09:00:02Z app: text", 14, "app:", " text"],
    ["<14>Mar 37 09:00:01 app: text", 14, "Mar", " 37 09:00:01 app: text"],
    ["<14>Mar  7 09:00:01", 14, "", ""],
    ["<014>app:no space", 14, "app:no", " space"],
    ["<0> text", 0, "", " text"],
    ["app: no PRI", 13, "app:", " no PRI"],
    ["<192>app: too high", invalid, "app:", " too high"],
    ["<>app: text", invalid, "", "<>app: text"],
    ["<1x>app: text", invalid, "", "<1x>app: text"],
    [`<14>${"t".repeat(512)} text`, 14, "t".repeat(511), "t text"],
  ]) {
    const { pri, tag, msg } = parse(raw);
    t.deepEqual([pri, tag, msg], expected, raw);
  }
});

test("the kernel's pid replaces the claimed one, and no text is lost", (t) => {
  for (const [text, ...expected] of [
    ["app[1]: text", "app[42]:", " text"],
    ["app[main] text", "app[42]:", " text"],
    ["app: text", "app[42]:", " text"],
    ["a:b: text", "a:b[42]:", " text"],
    ["job:no space", "job[42]:", "no space"],
    ["job[1]:no space", "job[42]:", "no space"],
    ["untagged text", "untagged[42]:", " text"],
    ["[INFO] text", "[INFO][42]:", " text"],
    ["a[b text", "a[42]:", "[b text"],
    [" text", "[42]:", " text"],
  ]) {
    const message = parse(`<14>${text}`);
    rewriteTag(message, "[42]:");
    t.deepEqual([message.tag, message.msg], expected, text);
  }
});

test("skipping a time and keeping it leave the same tag and text, which end the datagram", (t) => {
  const usual = "<14>Mar 07 19:50:59 app: text";
  const edit = fc.tuple(fc.nat(usual.length), fc.constantFrom(..."0123469 :<>.aM\xff", ""));
  const edited = (edits) => edits.reduce((text, [at, by]) => text.slice(0, at) + by + text.slice(at + 1), usual);
  const agree = (raw) => {
    const [skipped, kept] = [parse(raw), parse(raw, true)];
    return skipped.tag === kept.tag && skipped.msg === kept.msg && raw.endsWith(kept.tag + kept.msg);
  };
  t.notThrows(() => fc.assert(fc.property(fc.array(edit, { maxLength: 3 }).map(edited), agree), runs(3000)));
});
