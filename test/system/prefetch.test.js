import test from "ava";
import { endPassIfIncomplete, prefetched, withPrefetch } from "../../dist/system/prefetch.js";

test("what a pass lacks is fetched once, after it, and failures are answers too", async (t) => {
  const events = [];
  const ask = (key) => {
    try {
      return prefetched(key, async () => {
        events.push(`fetch ${key}`);
        if (key === "bad") throw new Error("refused");
        return key.toUpperCase();
      });
    } catch (error) {
      return error.message;
    }
  };
  const result = await withPrefetch(async () => {
    const first = ["a", "a", "bad"].map(ask);
    await new Promise(setImmediate);
    events.push("pass");
    endPassIfIncomplete();
    return [...first, ask(`${first[0]}b`)];
  });
  t.deepEqual(result, ["A", "A", "refused", "AB"]);
  t.deepEqual(events, ["pass", "fetch a", "fetch bad", "pass", "fetch Ab", "pass"]);
});

test("two configs that are read at once keep their answers apart", async (t) => {
  const read = (value) =>
    withPrefetch(async () => {
      await new Promise(setImmediate);
      return prefetched("same", async () => value);
    });
  t.deepEqual(await Promise.all([read(1), read(2)]), [1, 2]);
  await t.throwsAsync(
    withPrefetch(() => Promise.reject(new Error("a bug"))),
    { message: "a bug" },
  );
});
