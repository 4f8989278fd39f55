import test from "ava";
import { syslogProtocol } from "../../../dist/inputs/shared/syslog-session.js";

const FRAMING = { octetCounting: "detect", maxCount: 500, maxBytes: 500, endsAtLineFeed: true };

/** The batches of frames that one read of the text makes. */
function batchesOf(text) {
  const [frames, batches] = [[], []];
  const intake = { begin() {}, frame: (frame) => frames.push(frame), take: () => frames.splice(0) };
  const protocol = syslogProtocol({ framing: FRAMING, intake, sanitizer: { isCleanLines: () => false } });
  protocol.create({ submit: (batch) => batches.push(batch) }).receive(Buffer.from(text));
  return batches;
}

test("a large read makes several batches, and where they end does not change its frames", (t) => {
  // Without a PRI, only the text after such a frame tells that its digits are a count.
  const traces = Array.from({ length: 4000 }, () => "failed\n  at main\n  at start");
  for (let shift = 0; shift < 30; shift++) {
    const sent = [`<14>${"x".repeat(10 + shift)}`, ...traces];
    const batches = batchesOf(sent.map((text) => `${text.length} ${text}`).join(""));
    t.true(batches.length > 1);
    t.true(batches.flat().join("|") === sent.join("|"), `shifted by ${shift}`);
  }
});
