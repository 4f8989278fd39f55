import test from "ava";
import { Checker } from "../../../dist/inputs/imuxsock/checker.js";

test("no jail shares a lane with a socket of the host", (t) => {
  const checker = new Checker();
  const host = checker.nextLane("local sockets");
  const jails = new Set(Array.from({ length: 1000 }, () => checker.nextLane("jails")));
  t.false(jails.has(host));
});
