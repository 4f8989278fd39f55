import test from "ava";
import { actionParameters } from "../../dist/actions/parameters.js";
import { retryPauseMs } from "../../dist/actions/retry-schedule.js";
import { createRunFilter } from "../../dist/actions/run-filter.js";
import { Flag } from "../../dist/message/message.js";
import { defaultsOf } from "../../dist/module/parameters.js";

const settings = (given) => ({ ...defaultsOf(actionParameters), ...given });

/** The times, in seconds, at which the action runs. */
function runsAt(given, times, flagsAt = () => 0) {
  let now = 0;
  const filter = createRunFilter(settings(given), 600_000, () => now * 1000);
  return times.filter((time) => {
    now = time;
    return filter({ flags: flagsAt(time) });
  });
}

test("an action without limits needs no run filter", (t) => {
  t.is(createRunFilter(settings({ "action.execOnlyEveryNthTime": 1 })), undefined);
});

test("every nth message runs, and a silence restarts the count", (t) => {
  t.deepEqual(runsAt({ "action.execOnlyEveryNthTime": 3 }, [1, 2, 3, 4, 5, 6, 7]), [3, 6]);
  const expiring = { "action.execOnlyEveryNthTime": 3, "action.execOnlyEveryNthTimeTimeout": 10 };
  t.deepEqual(runsAt(expiring, [1, 2, 50, 51, 52]), [52]);
});

test("an interval counts from the last run, not the last message", (t) => {
  t.deepEqual(runsAt({ "action.execOnlyOnceEveryInterval": 10 }, [0, 5, 9, 10, 19, 25]), [0, 10, 25]);
});

test("marks are skipped while the action is busy", (t) => {
  const marks = new Set([100, 1300]);
  const flagsAt = (time) => (marks.has(time) ? Flag.mark : 0);
  t.deepEqual(runsAt({ "action.writeAllMarkMessages": false }, [0, 100, 200, 1300], flagsAt), [0, 200, 1300]);
});

test("pauses double with jitter by default, and follow resumeInterval when it is set", (t) => {
  const doubling = (failures) => retryPauseMs(failures, settings({}));
  for (const [index, step] of [100, 200, 400, 800, 1600, 3200, 6400, 10_000, 10_000].entries()) {
    const pause = doubling(index + 1);
    t.true(pause >= step * 0.8 && pause <= step);
  }
  t.true(doubling(1) <= 100);
  const fixed = (failures) =>
    retryPauseMs(failures, settings({ "action.resumeInterval": 30, "action.resumeIntervalMax": 100 }));
  for (const [failures, seconds] of Object.entries({ 1: 30, 9: 30, 10: 60, 500: 100 })) {
    t.true(fixed(Number(failures)) >= seconds * 1000 && fixed(Number(failures)) <= seconds * 1100);
  }
});

test("resumeJitter spreads the pauses over that many more seconds", (t) => {
  const pauses = Array.from({ length: 200 }, () => retryPauseMs(1, settings({ "action.resumeJitter": 60 })));
  t.true(pauses.every((pause) => pause >= 80 && pause <= 60_100));
  t.true(pauses.some((pause) => pause < 20_000) && pauses.some((pause) => pause > 40_000));
});
