import { renameSync, rmSync } from "node:fs";
import { gzipSync } from "node:zlib";
import test from "ava";
import fc from "fast-check";
import { loadConfig } from "../../dist/config/load.js";
import { setLocalZone } from "../../dist/message/time.js";
import { filesOfConfig } from "../../dist/search/files.js";
import { Search } from "../../dist/search/search.js";
import { targetsOf } from "../../dist/search/targets.js";
import { finderOf } from "../../dist/system/text-search.js";
import { runs } from "../support/property.js";
import { bsd, iso, logFolder, text } from "./support.js";

setLocalZone(() => 0);

const WORDS = ["disk", "Full", "timeout", "ÄRGER", "a/b", 'say"so', "x"];
const NEW_YEAR = Date.UTC(2025, 0, 1);
const CONFIG = `
  template(name="json" type="list" option.jsonf="on") {
    property(outname="at" name="timereported" dateformat="rfc3339" format="jsonf")
    property(outname="from" name="hostname" format="jsonf")
    property(outname="by" name="syslogtag" format="jsonf")
    property(outname="said" name="msg" format="jsonf")
  }
  template(name="byHost" type="string" string="@DIR@/logs/hosts/%hostname%.log")
  *.* @DIR@/logs/all
  *.* @DIR@/logs/old;RSYSLOG_TraditionalFileFormat
  *.* @DIR@/logs/json;json
  *.* ?byHost`;

const plainLine = (stamp) => (one) => `${stamp(one.ms)} ${one.host} ${one.program}: ${one.text}`;
const jsonLine = ({ ms, host, program, text }) =>
  JSON.stringify({ at: iso(ms), from: host, by: `${program}:`, said: ` ${text}` }).replaceAll("/", "\\/");
const FORMATS = { all: plainLine(iso), old: plainLine(bsd), json: jsonLine, hosts: plainLine(iso) };

/** Some hours around New Year, a little out of order. Each has a number, which only true repeats share. */
function messagesOf(seed, count) {
  let state = seed;
  const below = (limit) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % limit;
  };
  const messages = [];
  for (let ms = NEW_YEAR - 3 * 3_600_000; messages.length < count; ms += below(Math.ceil((12 * 3_600_000) / count))) {
    const words = Array.from({ length: below(4) }, () => WORDS[below(WORDS.length)]);
    const message = {
      ms: ms - (below(10) === 0 ? below(120_000) : 0),
      host: `web${below(3)}`,
      program: `app${below(3)}`,
      text: `#${messages.length} ${words.join(" ")} ${"-".repeat(below(150))}`,
      files: Object.keys(FORMATS).filter((_, index, all) => below(2) === 0 || index === messages.length % all.length),
    };
    for (let times = below(20) === 0 ? 3 : 1; times > 0; times--) messages.push(message);
  }
  return messages;
}

function writeFiles(folder, messages, archives) {
  rmSync(folder.path("logs"), { recursive: true, force: true });
  const files = Object.keys(FORMATS).flatMap((kind) =>
    (kind === "hosts" ? ["web0", "web1", "web2"] : [undefined]).map((host) => ({ kind, host })),
  );
  for (const { kind, host } of files) {
    const own = messages.filter((one) => one.files.includes(kind) && (host ?? one.host) === one.host);
    const name = host ? `logs/hosts/${host}.log` : `logs/${kind}`;
    for (let age = 0; age <= archives; age++) {
      const cut = (part) => Math.round((own.length * part) / (archives + 1));
      const part = own.slice(cut(archives - age), cut(archives - age + 1));
      const content = text(part.map(FORMATS[kind]));
      const changedMs = part.reduce((latest, { ms }) => Math.max(latest, ms), 1);
      if (age < 2) folder.write(age === 0 ? name : `${name}.1`, content, changedMs);
      else folder.write(`${name}.${age}.gz`, gzipSync(content, { level: 1 }), changedMs);
    }
  }
}

const second = fc.integer({ min: -4 * 3600, max: 4 * 3600 }).map((seconds) => NEW_YEAR + seconds * 1000);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const questions = fc.record({
  words: fc.subarray(["DISK", "full", "ärger", "a/b", 'say"so'], { maxLength: 2 }),
  hosts: fc.subarray(["web0", "WEB1"], { maxLength: 1 }),
  programs: fc.subarray(["app1", "app2"]),
  sinceMs: maybe(second),
  untilMs: maybe(second),
  last: maybe(fc.integer({ min: 1, max: 300 })),
});

function plainFilter(messages, { words, hosts, programs, sinceMs = 0, untilMs = Number.POSITIVE_INFINITY }) {
  return messages.filter(
    ({ ms, host, program, text }) =>
      ms >= sinceMs &&
      ms < untilMs + 1000 &&
      words.every((word) => text.toLowerCase().includes(word.toLowerCase())) &&
      hosts.every((one) => one.toLowerCase() === host) &&
      (programs.length === 0 || programs.includes(program)),
  );
}

async function agreesWithPlainFilter(t, count, numRuns) {
  const folder = logFolder(t, CONFIG);
  const targets = targetsOf((await loadConfig({ path: folder.path("conf") })).config);
  const reporter = { fault: t.fail, note: t.fail };
  const setups = [
    fc.integer({ min: 1, max: 1e9 }),
    count,
    fc.nat(3),
    fc.array(questions, { minLength: 8, maxLength: 8 }),
  ];
  const property = fc.asyncProperty(...setups, async (seed, size, archives, asked) => {
    const messages = messagesOf(seed, size);
    writeFiles(folder, messages, archives);
    const search = await Search.open(() => filesOfConfig(targets, reporter, true), reporter);
    for (const { sinceMs, untilMs, last, ...rest } of asked) {
      const query = {
        ...rest,
        context: 0,
        since: sinceMs && sinceMs * 1000,
        until: untilMs && untilMs * 1000 + 999_999,
      };
      const lines = [];
      for await (const batch of search.all(query)) lines.push(batch);
      const found = lines.flat();
      const numbers = (texts) =>
        texts
          .map(({ text }) => Number(/#(\d+)/.exec(text)[1]))
          .sort((a, b) => a - b)
          .join();
      t.is(numbers(found), numbers(plainFilter(messages, { ...rest, sinceMs, untilMs })));
      t.true(found.every(({ time }, index) => index === 0 || time >= found[index - 1].time));
      if (last === undefined) continue;
      const seconds = (some) => some.map(({ time }) => Math.floor(time / 1e6)).join();
      t.is(seconds(await search.last(query, last)), seconds(found.slice(-last)));
    }
    search.close();
  });
  await fc.assert(property, { ...runs(numRuns), endOnFailure: true });
}

test.serial("small files in several formats give what a plain filter gives, each message once", (t) =>
  agreesWithPlainFilter(t, fc.integer({ min: 1, max: 400 }), 10),
);

test.serial("so do files that are large enough to be bisected", (t) =>
  agreesWithPlainFilter(t, fc.constant(40_000), 1),
);

test.serial("context is the lines around each match, with a mark at each gap", async (t) => {
  const folder = logFolder(t, "*.* @DIR@/log");
  const targets = targetsOf((await loadConfig({ path: folder.path("conf") })).config);
  const reporter = { fault: t.fail, note: t.fail };
  const line = fc.record({ hit: fc.nat(5), length: fc.constantFrom(1, 30, 9000, 70_000), continues: fc.nat(5) });
  const property = fc.asyncProperty(
    fc.array(line, { maxLength: 60, size: "max" }),
    fc.integer({ min: 1, max: 4 }),
    async (shapes, context) => {
      const lines = shapes.map(({ hit, length, continues }, at) => {
        const start = continues === 0 && at > 0 ? "  " : `${iso(NEW_YEAR + at * 400_000)} h p: `;
        return `${start}${at} ${hit === 0 ? "hit" : ""}${".".repeat(length)}`;
      });
      folder.write("log", lines);
      const isNear = (at) =>
        lines.slice(Math.max(0, at - context), at + context + 1).some((one) => one.includes("hit"));
      const expected = lines.flatMap((one, at) =>
        isNear(at) ? [[one.slice(0, 50), at === 0 || !isNear(at - 1)]] : [],
      );
      const search = await Search.open(() => filesOfConfig(targets, reporter, true), reporter);
      const found = [];
      for await (const batch of search.all({ words: ["HIT"], hosts: [], programs: [], context })) found.push(...batch);
      search.close();
      t.deepEqual(
        found.map(({ text, startsRun }) => [text.slice(0, 50), startsRun]),
        expected,
      );
    },
  );
  await fc.assert(property, runs(60));
});

test.serial("the addon finds text where a plain search does", (t) => {
  const of = (letters, minLength, maxLength) =>
    fc.string({ unit: fc.constantFrom(...letters), minLength, maxLength, size: "max" });
  const property = fc.property(of("aAbB@`\xc1\xe1", 0, 90), of("aAb@`", 1, 3), fc.nat(95), (haystack, wanted, from) => {
    const expected = haystack.replace(/[AB]/g, (one) => one.toLowerCase()).indexOf(wanted.toLowerCase(), from);
    t.is(finderOf(wanted)(Buffer.from(haystack, "latin1"), from), expected);
  });
  fc.assert(property, runs(1000));
});

test.serial("a rotation between listing and opening hides no archive, and an unknown one is named", async (t) => {
  const folder = logFolder(t, "*.* @DIR@/log");
  const targets = targetsOf((await loadConfig({ path: folder.path("conf") })).config);
  const lines = [0, 1, 2].map((second) => `${iso(NEW_YEAR + second * 1000)} h p: ${second}`);
  folder.write("log.1", [lines[0]]);
  folder.write("log", [lines[1]]);
  folder.write("log.9.gz.gpg", "secret");
  const faults = [];
  const reporter = { fault: (text) => faults.push(text), note: t.fail };
  let listings = 0;
  const find = () => {
    const files = filesOfConfig(targets, reporter, true);
    if (listings++ > 0) return files;
    renameSync(folder.path("log.1"), folder.path("log.2"));
    renameSync(folder.path("log"), folder.path("log.1"));
    folder.write("log", [lines[2]]);
    return files;
  };
  const search = await Search.open(find, reporter);
  const found = await search.last({ words: [], hosts: [], programs: [], context: 0 }, 10);
  t.deepEqual(
    found.map(({ text }) => text),
    lines,
  );
  t.deepEqual(faults, [`cannot read ${folder.path("log.9.gz.gpg")}: it is encrypted, or packed in an unknown way`]);
});
