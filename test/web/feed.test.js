import { once } from "node:events";
import { createServer } from "node:http";
import { fileURLToPath } from "node:url";
import test from "ava";
import { buildSync } from "esbuild";
import fc from "fast-check";
import { JsonObject } from "../../dist/message/json.js";
import { Message } from "../../dist/message/message.js";
import { now } from "../../dist/message/time.js";
import { Account } from "../../dist/stats/account.js";
import { Feed } from "../../dist/web/view/feed.js";
import { MAX_INPUTS } from "../../dist/web/view/inputs.js";
import { BURST, Sampler } from "../../dist/web/view/sampler.js";
import { Watcher } from "../../dist/web/view/watcher.js";
import { runs } from "../support/property.js";
import { waitFor } from "../support/wait.js";
import { watch } from "./support.js";

function message(text, fields) {
  return Object.assign(new Message(text, { inputName: "imtcp", fromHost: "host", fromIp: "" }, now()), fields);
}

function withMetadata(members) {
  return { variables: JsonObject.of([["metadata", JsonObject.of(Object.entries(members))]]) };
}

function makeFeed(onPublish = () => {}) {
  const feed = new Feed(onPublish);
  const writer = { account: new Account("view", "omweb", console), permitSlash: false, render: undefined };
  return {
    feed,
    write: (one) => feed.write(one, writer),
    skipped: () => writer.account.snapshot().counters.skipped ?? 0,
    entries: () => feed.history.after(0, Infinity).map(({ json }) => JSON.parse(json)),
  };
}

test("every message is shown in order or counted as skipped, and the last is always shown", (t) => {
  const run = fc.record({ count: fc.nat(4000), tag: fc.constantFrom("a:", "b[1]:"), ends: fc.boolean() });
  const property = fc.property(fc.array(run, { minLength: 1, maxLength: 4 }), (list) => {
    const { feed, write, skipped, entries } = makeFeed();
    let sent = 0;
    for (const { count, tag, ends } of list) {
      for (let left = count; left > 0; left--) write(message(String(++sent), { tag }));
      if (ends) feed.publish();
    }
    feed.publish();
    const shown = entries();
    // A full history has forgotten its oldest entries.
    fc.pre(shown.length < 2 * BURST);
    t.is(shown.length + skipped(), sent);
    t.is(shown.at(-1)?.[0] ?? 0, sent);
    t.true(shown.every((entry, index) => entry[6] === String(entry[0]) && entry[0] > (shown[index - 1]?.[0] ?? 0)));
    const counted = feed.inputs.since(-1).allInputs.reduce((sum, [, , count]) => sum + count, 0);
    t.true(Math.abs(counted - sent) <= 1);
    if (sent <= BURST) t.is(skipped(), 0);
  });
  fc.assert(property, runs(15));
});

test("a flood gets nothing and a quiet sender everything, until the flood is over", (t) => {
  const sampler = new Sampler();
  const offer = (count, fields) =>
    Array(count)
      .fill(message("", fields))
      .filter((one) => sampler.admits(one) && (sampler.charge(100) ?? true)).length;
  t.is(offer(50_000, { tag: "loud[1]:" }), BURST);
  for (let second = 0; second < 3; second++) {
    sampler.renew(1000);
    t.is(offer(50_000, { tag: `loud[${second}]:` }), 0);
    for (const quiet of [{ tag: "quiet:" }, { tag: "loud:", hostname: "jail" }, { tag: "loud:", pri: 3 }]) {
      t.is(offer(50, quiet), 50);
    }
  }
  for (let second = 0; second < 4; second++) sampler.renew(1000);
  t.is(offer(BURST, { tag: "loud:" }), BURST);
});

test("the burst that begins a flood is thinned too, but for its quiet senders", (t) => {
  const { feed, write, skipped, entries } = makeFeed();
  for (let count = 0; count < 20_000; count++) write(message("", { tag: count % 1000 === 0 ? "quiet:" : "loud:" }));
  feed.publish();
  const shown = entries();
  t.is(shown.filter((entry) => entry[4] === "quiet").length, 20);
  t.true(shown.length < 250);
  t.is(shown.length + skipped(), 20_000);
});

test("later rules do not change what is shown, even of a message that was held back", (t) => {
  const { feed, write, entries } = makeFeed();
  for (let count = 0; count < BURST + 10; count++) {
    const one = message("before");
    write(one);
    one.msg = "after";
  }
  feed.publish();
  t.deepEqual([...new Set(entries().map((entry) => entry[6]))], ["before"]);
});

test("a message's place is its metadata, else its port or file, else its host and program", (t) => {
  const { feed, write, entries } = makeFeed();
  write(message("", { tag: "sshd[1]:" }));
  write(message(""));
  write(message("", { tag: "pbx:", ...withMetadata({ port: "/dev/ttyS0" }) }));
  write(message("", { tag: "app", ...withMetadata({ filename: "/srv/a.log" }) }));
  write(message("", { tag: "x:", ...withMetadata({ source: "here", stream: "this", port: "1" }) }));
  feed.publish();
  t.deepEqual(
    entries().map((entry) => `${entry[3]} ${entry[4]}`),
    ["host sshd", "host imtcp", "/dev/ttyS0 pbx", "/srv/a.log app", "here this"],
  );
});

test("neither the tree nor an entry grows with what senders make up", (t) => {
  const { feed, write } = makeFeed();
  const variables = JsonObject.of(Array.from({ length: 5000 }, (_, index) => [`key${index}`, "v".repeat(1000)]));
  write(message("x".repeat(1e6), { tag: "t".repeat(1e5), hostname: "h".repeat(1e5), variables }));
  for (let index = 0; index < 2 * MAX_INPUTS; index++) write(message("", { tag: `name${index}:` }));
  feed.publish();
  t.true(feed.history.after(0, 1)[0].json.length < 40_000);
  const { allInputs } = feed.inputs.since(-1);
  t.true(allInputs.length <= MAX_INPUTS);
  t.is(allInputs.at(-1)[1], `name${2 * MAX_INPUTS - 1}`);
});

test("a client that does not read costs one update, however much goes by", async (t) => {
  let watcher;
  const { feed, write } = makeFeed(() => watcher.catchUp());
  const server = createServer((_, response) => {
    watcher = new Watcher(feed, response, "host", null);
  });
  t.teardown(() => server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  const [[, response], seen] = await Promise.all([
    once(server, "request"),
    watch(t, `http://127.0.0.1:${server.address().port}/`),
  ]);
  seen.response.pause();
  for (let round = 0; round < 60; round++) {
    for (let count = 0; count < 60; count++) write(message("x".repeat(15_000)));
    feed.publish();
    await new Promise(setImmediate);
    t.true(response.writableLength < 200_000);
  }
  t.true(feed.history.after(0, Infinity).length * 15_000 < 17e6);
  seen.response.resume();
  await waitFor(() => seen.entries.at(-1)?.[0] === 3600);
  t.true(seen.entries.length < 3600);
});

test("any layout survives the way through a URL, and any URL gives a layout", async (t) => {
  const source = fileURLToPath(new URL("../../src/web/app/model/layout.ts", import.meta.url));
  const [built] = buildSync({ entryPoints: [source], bundle: true, format: "esm", write: false }).outputFiles;
  const { formatLayout, parseLayout } = await import(`data:text/javascript,${encodeURIComponent(built.text)}`);
  const record = (model) => fc.record(model, { noNullPrototype: true });
  const text = fc.string({ unit: fc.constantFrom(..."*/&=?#%+ 2aé\n😀") });
  const name = fc.option(text, { nil: undefined });
  const screen = record({
    bindings: fc.array(record({ source: name, stream: name }), { maxLength: 3 }),
    pattern: text,
    regex: fc.boolean(),
    mode: fc.constantFrom("only", "hide", "mark"),
    level: fc.nat(7),
  });
  const layout = record({
    page: fc.constantFrom("live", "search", "pipeline"),
    search: record({
      words: text,
      regex: fc.boolean(),
      host: text,
      program: text,
      level: fc.nat(7),
      since: text,
      until: text,
      at: text,
    }),
    ownTime: fc.boolean(),
    groupBy: fc.constantFrom("source", "stream"),
    wrap: fc.boolean(),
    screens: fc.array(screen, { minLength: 1, maxLength: 6 }),
  });
  const property = fc.property(layout, text, (one, noise) => {
    t.deepEqual(parseLayout(new URL(formatLayout(one), "http://localhost").hash), one);
    const { length } = parseLayout(`#live?screens=${noise}&on=${noise}&q=${noise}`).screens;
    t.true(length >= 1 && length <= 6);
  });
  fc.assert(property, runs(100));
});
