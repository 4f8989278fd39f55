import test from "ava";
import fc from "fast-check";
import { parseExpressionText } from "../../dist/config/expression.js";
import { renderDiagnostic } from "../../dist/config/render.js";
import { runs } from "../support/property.js";
import { load, outline, show } from "./helpers.js";

const parse = (text) => parseExpressionText(text, () => {});

const LEVELS = [
  ["and", "or"],
  ["==", "!=", "<", ">=", "contains", "startswith_i"],
  ["+", "-", "&"],
  ["*", "/", "%"],
];
const levelOf = ({ kind, operator }) => (kind === "binary" ? LEVELS.findIndex((level) => level.includes(operator)) : 4);

const { expression } = fc.letrec((tie) => ({
  expression: fc.oneof(
    { maxDepth: 5 },
    fc.record({ kind: fc.constant("number"), value: fc.bigInt(0n, 2n ** 63n - 1n) }),
    fc.record({ kind: fc.constant("property"), name: fc.constantFrom("msg", "$!a!b", "$.c", "$now") }),
    fc.record({ kind: fc.constantFrom("not", "negate"), operand: tie("expression") }),
    fc.record({
      kind: fc.constant("call"),
      name: fc.constant("f"),
      args: fc.array(tie("expression"), { maxLength: 2 }),
    }),
    {
      weight: 4,
      arbitrary: fc.record({
        kind: fc.constant("binary"),
        operator: fc.constantFrom(...LEVELS.flat()),
        left: tie("expression"),
        right: tie("expression"),
      }),
    },
  ),
}));

/** With only the parentheses that are needed. */
function tokensOf(node, level = 0) {
  const own = levelOf(node);
  if (own < level) return ["(", ...tokensOf(node), ")"];
  if (node.kind === "binary") return [...tokensOf(node.left, own), node.operator, ...tokensOf(node.right, own + 1)];
  if (node.operand) return [node.kind === "not" ? "not" : "-", ...tokensOf(node.operand, own)];
  if (node.args)
    return ["f(", ...node.args.flatMap((argument, index) => [index ? "," : "", ...tokensOf(argument)]), ")"];
  return [show(node)];
}

test("an expression reads back as it was written, whatever stands between its tokens", (t) => {
  const blanks = fc.array(fc.constantFrom(" ", "\t", "\n", ' /* " */ ', " # (\n", " \\\n"), { minLength: 1 });
  fc.assert(
    fc.property(expression, blanks, (tree, gaps) => {
      const text = tokensOf(tree).map((token, index) => token + gaps[index % gaps.length]);
      t.is(show(parse(text.join(""))), show(tree));
    }),
    runs(),
  );
});

test("any bytes survive as a string", (t) => {
  const spell = (byte, index) => {
    if (byte < 128 && index % 3 === 0) return String.fromCharCode(byte).replace(/["\\]/, "\\$&");
    return index % 2 ? `\\x${byte.toString(16).padStart(2, "0")}` : `\\${byte.toString(8).padStart(3, "0")}`;
  };
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => {
      t.is(parse(`"${Array.from(bytes, spell).join("")}"`).value, Buffer.from(bytes).toString("latin1"));
    }),
    runs(),
  );
});

const PIECES = String.raw`if then else foreach in do set unset call call_indirect stop & ~ { } ( ) [ ] , ; = == and not
  " ' \ # /* */ "x" $msg $!a 1 *.* mail.err :msg, contains, /a -/b;t ?t @h :omusrmsg: root !p action( type="omfile"
  file="/c" ruleset( name="r" template( type="list" property( global( module( include( text="stop" $template t,"x"
  $Ruleset $ActionQueueType $FileCreateMode $outchannel __proto__ constructor é “ ${"\0"}`.split(/\s+/);

test("no text makes the reader throw, and every diagnostic can be shown", async (t) => {
  const piece = fc.tuple(fc.constantFrom(...PIECES), fc.constantFrom("", " ", " ", "\n"));
  await fc.assert(
    fc.asyncProperty(fc.array(piece, { size: "medium" }), async (pieces) => {
      const { diagnostics, config } = await load(pieces.flat().join(""));
      t.is(typeof outline(config), "string");
      for (const diagnostic of diagnostics) {
        const { start, end, source } = diagnostic.span;
        t.true(start <= end && end <= source.text.length);
        t.notRegex(renderDiagnostic(diagnostic), /undefined|\0/);
      }
    }),
    runs(150),
  );
});

const RULES = [
  'if $msg contains "a b" and not ($hostname == ["c", "d"]) then stop',
  "if $msg contains 'a' or\n  $msg contains 'b'\nthen\n  stop",
  'if re_match($msg, "a") then {\n  action(type="omfile" file="/a")\n  stop\n} else if $!b then {\n  stop\n}',
  ':msg, contains, "a" /a\n& stop',
  ':msg, !isequal, "a"\n  stop',
  "mail.err;news.none /a\n& ~",
  "mail.* {\n  /a\n  stop\n}",
];

test("a slip of the hand that is reported never makes a stop unconditional", async (t) => {
  const slip = fc.record({
    rule: fc.constantFrom(...RULES),
    place: fc.nat(),
    removed: fc.nat(2),
    inserted: fc.constantFrom("", "", ..."\"'(){}x ,;:=\n“"),
  });
  await fc.assert(
    fc.asyncProperty(slip, async ({ rule, place, removed, inserted }) => {
      const at = place % rule.length;
      const { config, errors } = await load(`${rule.slice(0, at)}${inserted}${rule.slice(at + removed)}\ncron.* /z`);
      const { statements } = config.rulesets.get(config.defaultRuleset);
      return errors.length === 0 || statements.every(({ kind }) => kind !== "stop");
    }),
    runs(250),
  );
  t.pass();
});
