import test from "ava";
import { now } from "../../dist/message/time.js";

test("the time has microseconds, follows steps of the clock, and is not put off by a pause between readings", (t) => {
  const clock = { us: 0, stepUs: 0, pauseUs: 0 };
  const wallUs = () => Math.floor(performance.timeOrigin * 1000) + clock.us + clock.stepUs;
  const realNow = Date.now;
  t.teardown(() => {
    Date.now = realNow;
    delete performance.now;
  });
  performance.now = () => (clock.us + 0.5) / 1000;
  Date.now = () => {
    clock.us += clock.pauseUs;
    const ms = Math.floor(wallUs() / 1000);
    clock.us += clock.pauseUs;
    return ms;
  };
  const errorUs = () => {
    clock.us += 137;
    return now().fraction - (wallUs() % 1_000_000);
  };
  t.is(errorUs(), 0);
  clock.pauseUs = 20_000;
  now();
  clock.pauseUs = 0;
  t.is(errorUs(), 0);
  for (const stepUs of [3_600_250_300, -7_200_500_600]) {
    clock.stepUs = stepUs;
    t.true(Math.abs(errorUs()) < 1000);
    for (let count = 0; count < 1000; count++) errorUs();
    t.is(errorUs(), 0);
  }
});
