import { join } from "node:path";
import { fileURLToPath } from "node:url";
import test from "ava";
import fc from "fast-check";
import { Budget } from "../../dist/regex/budget.js";
import { parsePattern } from "../../dist/regex/parser.js";
import { compilePosix } from "../../dist/regex/posix.js";
import { Program } from "../../dist/regex/program.js";
import { Search } from "../../dist/regex/search.js";
import { run, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { runs } from "../support/property.js";

const joined = (item, maxLength, minLength = 0, separator = "") =>
  fc.array(item, { minLength, maxLength }).map((items) => items.join(separator));
const concatenated = (...parts) => fc.tuple(...parts).map((items) => items.join(""));

const text = joined(fc.constantFrom(..."aaabbbcA _1\xe9"), 10);
const atom = fc.constantFrom(..."aabbc. ", "[ab]", "[^a]", "\\w", "\\W", "\\s", "[[:upper:]]", "[0-9]", "\xe9");
const count = fc.constantFrom("", "", "", "*", "+", "?", "{2}", "{1,2}", "{0,3}", "{2,}");
const anchor = fc.constantFrom("", "", "", "", "^", "$", "\\b", "\\<", "\\>");

/** `solid` keeps groups from being empty, whose submatches glibc reports by accident of its internals. */
function expression(depth, solid) {
  const group = depth > 0 && expression(depth - 1, solid).map((body) => `(${body})`);
  const piece = concatenated(group ? fc.oneof(atom, group) : atom, count);
  const pieces = joined(piece, 2);
  return joined(solid ? concatenated(pieces, atom, joined(piece, 1)) : pieces, 2, 1, "|");
}

function cases(pattern, count) {
  const flags = fc.constantFrom("e", "ei", "b");
  const spelled = (sample) => ({
    ...sample,
    pattern: sample.flags === "b" ? sample.pattern.replace(/[(){}|+?]/g, "\\$&") : sample.pattern,
  });
  return fc.sample(fc.record({ flags, pattern, text }).map(spelled), runs(count));
}

async function askGlibc(t, samples) {
  const program = join(temporaryFolder(t), "glibc");
  await run("gcc", ["-o", program, fileURLToPath(new URL("glibc.c", import.meta.url))]);
  const hex = (bytes) => `x${Buffer.from(bytes, "latin1").toString("hex")}`;
  const input = samples.map(({ flags, pattern, text }) => `${flags} ${hex(pattern)} ${hex(text)}\n`).join("");
  const answers = (await run(program, [], { input })).stdout.trim().split("\n").map(JSON.parse);
  t.is(answers.length, samples.length);
  const slice = (text, [start, end]) => (start < 0 ? undefined : text.slice(start, end));
  return answers.map((answer, at) =>
    Array.isArray(answer) ? answer.map((span) => slice(samples[at].text, span)) : answer,
  );
}

function answer({ flags, pattern, text }) {
  let regex;
  try {
    regex = compilePosix(pattern, {
      syntax: flags.includes("e") ? "extended" : "basic",
      ignoreCase: flags.includes("i"),
    });
  } catch {
    return "refused";
  }
  if (!regex.test(text)) return regex.extract(text, 0, 0) ?? null;
  return Array.from({ length: regex.groupCount + 1 }, (_, group) => regex.extract(text, 0, group));
}

async function compare(t, samples, view = (groups) => groups) {
  const expected = await askGlibc(t, samples);
  const differing = samples
    .map((sample, at) => ({ ...sample, glibc: view(expected[at]), ours: view(answer(sample)) }))
    .filter(({ glibc, ours }) => JSON.stringify(glibc) !== JSON.stringify(ours))
    .sort((a, b) => a.pattern.length - b.pattern.length);
  t.deepEqual(
    differing.slice(0, 8).map((sample) => JSON.stringify(sample)),
    [],
    `${differing.length} differ`,
  );
}

const wholeMatch = (groups) => (Array.isArray(groups) ? groups.slice(0, 1) : groups);
const withGcc = needs(test, "gcc");

withGcc("matches and submatches are glibc's", (t) => compare(t, cases(expression(2, true), 2000)));

withGcc("matches are glibc's with groups that can be empty", (t) =>
  compare(t, cases(expression(1, false), 2000), wholeMatch),
);

withGcc("anchors are glibc's", (t) => {
  const piece = concatenated(anchor, atom, count);
  return compare(t, cases(concatenated(joined(piece, 3), anchor), 2000));
});

withGcc("back-references are glibc's", (t) => {
  const piece = concatenated(atom, fc.constantFrom("", "+", "{2}"));
  const group = joined(piece, 2, 1).map((body) => `(${body})`);
  return compare(t, cases(concatenated(group, joined(piece, 1), fc.constant("\\1"), joined(piece, 1)), 1500));
});

withGcc("any text is accepted or refused as a pattern as glibc does", (t) => {
  const token = fc.constantFrom(
    ..."ab_Z1,-^$*+?.|(){}[[]]",
    ...["\\(", "\\)", "\\{", "\\}", "\\|", "\\+", "\\?", "\\.", "\\\\", "{1,2}", "\\{,2\\}", "[^", "[a-"],
    ...["[:alpha:]", "[:lower:]", "[:nope:]", "[.-.]", "[=a=]", "[.ab.]"],
  );
  const sample = fc.record({
    flags: fc.constantFrom("e", "b", "ei", "bi"),
    pattern: joined(token, 6),
    text: joined(fc.constantFrom(..."abAZz_1,-^$*+?|(){}[]\\"), 12),
  });
  return compare(t, fc.sample(sample, runs(4000)), wholeMatch);
});

test("the quick matchers agree with the plain search", (t) => {
  const property = fc.property(concatenated(anchor, expression(2, false), anchor), text, (pattern, subject) => {
    const parsed = parsePattern(pattern, true, false);
    const budget = new Budget(false);
    budget.renew(subject.length);
    const search = new Search(new Program(parsed), subject, budget);
    const groups = () => Array.from({ length: parsed.groupCount + 1 }, (_, group) => search.group(group));
    const expected = search.run(0, subject.length) ? groups() : null;
    return JSON.stringify(answer({ flags: "e", pattern, text: subject })) === JSON.stringify(expected);
  });
  t.notThrows(() => fc.assert(property, runs(2000)));
});
