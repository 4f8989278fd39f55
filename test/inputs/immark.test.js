import test from "ava";
import { startDaemon } from "../support/daemon.js";

test.serial("logs marks at its interval", async (t) => {
  const daemon = await startDaemon(
    t,
    `module(load="immark" interval="1" ruleset="marks")
     template(name="line" type="string" string="%pri-text% %inputname% %syslogtag%%msg%\\n")
     ruleset(name="marks") { action(type="omfile" file="@DIR@/out" template="line") }`,
  );
  const lines = await daemon.waitForLines("out", 2);
  t.deepEqual(new Set(lines), new Set(["syslog.info immark logweir:-- MARK --"]));
  t.is(await daemon.stop(), 0);
});
