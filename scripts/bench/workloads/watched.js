import { setTimeout as delay } from "node:timers/promises";
import { throughput } from "../throughput.js";
import { DEBIAN_RULES } from "./devlog.js";

const CONFIG = `${DEBIAN_RULES}
module(load="prometheus" address="127.0.0.1" port="9090")
module(load="omweb")
action(type="omweb" address="127.0.0.1" port="6688")
`;
/** Chromium is still busy with its own start for a while. */
const SETTLE_MS = 3000;

async function cpuSecondsOf(session) {
  const { processInfo } = await session.send("SystemInfo.getProcessInfo");
  return processInfo.reduce((sum, { cpuTime }) => sum + cpuTime, 0);
}

export default {
  help: "devlog with the live view and metrics on, a scrape a second, and Chromium watching",
  daemons: ["logweir"],
  async measure(run) {
    const { launchChromium } = await import("../../../test/support/browser.js");
    const browser = await launchChromium();
    const scrape = () => fetch("http://127.0.0.1:9090/metrics").then((response) => response.text(), String);
    let scraper;
    try {
      const [page, session] = await Promise.all([browser.newPage(), browser.newBrowserCDPSession()]);
      let cpuBefore;
      const figures = await throughput(run, {
        config: CONFIG,
        messages: 1_000_000,
        transport: "unix",
        targets: ["@DIR@/log"],
        async whenReady() {
          await page.goto("http://127.0.0.1:6688/");
          await page.getByText("Connected").waitFor();
          scraper = setInterval(scrape, 1000);
          await delay(SETTLE_MS);
          cpuBefore = await cpuSecondsOf(session);
        },
      });
      const browserSeconds = (await cpuSecondsOf(session)) - cpuBefore;
      await page.locator(".line", { hasText: " seq=" }).first().waitFor();
      return { ...figures, "s browser cpu": browserSeconds };
    } finally {
      clearInterval(scraper);
      await browser.close();
    }
  },
};
