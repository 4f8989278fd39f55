import test from "ava";
import { MAX_SENDERS, RateLimiter } from "../../../dist/inputs/shared/rate-limit.js";
import { InputAccount } from "../../../dist/stats/ledger.js";
import { monotonicMs } from "../../../dist/support/timing.js";
import { waitFor } from "../../support/wait.js";

function limiterOf(t, intervalSeconds, burst) {
  const lines = [];
  const account = new InputAccount("test", "test", { warn: (line) => lines.push(line) });
  const limiter = new RateLimiter({ intervalSeconds, burst }, account, (key) => `sender ${key}`);
  t.teardown(() => limiter.stop());
  return { limiter, account, lines };
}

test("passes a burst for each sender and window, and counts the rest", (t) => {
  const { limiter, account, lines } = limiterOf(t, 60, 2);
  const start = monotonicMs();
  const verdicts = [..."aaaabab"].map((key) => limiter.admit(key, start));
  t.deepEqual(verdicts, [true, true, false, false, true, false, true]);
  t.true(limiter.admit("a", start + 60_000));
  t.false(limiter.admit("b", start + 59_999));
  limiter.stop();
  const cause = "due to rate-limiting (2 allowed within 60 seconds)";
  t.deepEqual(lines, [
    `began to drop messages from sender a ${cause}`,
    `lost 3 messages from sender a ${cause}`,
    `began to drop messages from sender b ${cause}`,
    `lost 1 message from sender b ${cause}`,
  ]);
  t.deepEqual(account.snapshot().drops, { "rate-limit": 4 });
});

test("reports and forgets a sender that went quiet", async (t) => {
  const { limiter, lines } = limiterOf(t, 1, 0);
  limiter.admit("a", monotonicMs());
  await waitFor(() => limiter.size === 0);
  t.regex(lines[1], /^lost 1 message from sender a/);
});

test("a full table forgets the oldest senders, and reports their losses", (t) => {
  const { limiter, lines } = limiterOf(t, 60, 1);
  const start = monotonicMs();
  limiter.admit(0, start);
  for (let key = 0; key < 3 * MAX_SENDERS; key++) limiter.admit(key, start);
  t.true(limiter.size <= MAX_SENDERS);
  t.regex(lines[1], /^lost 1 message from sender 0/);
  t.false(limiter.admit(3 * MAX_SENDERS - 1, start));
});
