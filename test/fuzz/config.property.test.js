import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import test from "ava";
import fc from "fast-check";
import { renderDiagnostic } from "../../dist/config/render.js";
import { renderJson, renderText } from "../../dist/explain/render.js";
import { explain } from "../../dist/explain/trace.js";
import { load } from "../config/helpers.js";
import { mutated } from "../support/mutation.js";
import { runs } from "../support/property.js";

const SAMPLES = readFileSync(new URL("samples/configs.conf", import.meta.url), "latin1").split("\n\n");
const MESSAGE = '<13>Mar  7 09:00:01 web1 app[7]: @cee:{"list": [1, "2", {"ip": "192.0.2.1"}]}';

test("the samples are free of errors", async (t) => {
  for (const sample of SAMPLES) t.deepEqual((await load(sample)).errors, []);
});

test("what is left of a spoilt config compiles and runs, and its faults can be shown", async (t) => {
  const property = fc.asyncProperty(mutated(SAMPLES), async (text) => {
    const { config, diagnostics } = await load(text);
    for (const diagnostic of diagnostics)
      assert.doesNotMatch(renderDiagnostic(diagnostic), /undefined|\[object|cannot be read:/);
    const explanation = await explain(config, MESSAGE, { input: config.inputs[0], from: undefined });
    assert.doesNotMatch(renderText(explanation), /undefined|NaN|\[object/);
    JSON.parse(renderJson(explanation));
  });
  await t.notThrowsAsync(fc.assert(property, runs(200)));
});
