import test from "ava";
import { Message } from "../../dist/message/message.js";
import { EPOCH } from "../../dist/message/time.js";
import { Dispatch } from "../../dist/queues/dispatch.js";
import { waitFor } from "../support/wait.js";

test("a full spool asks again for a stuck message that was in the middle of a retry", async (t) => {
  const requeued = [];
  const pace = { workers: 1, slowdownMs: 0, minBatchSize: 0, window: undefined };
  // One message is lent, all behind it are finished, and no more fit.
  const store = { limits: { pace }, head: 0, next: 100, finishedEarly: 99, available: 0, spoolWorks: true };
  store.requeue = (buffer) => requeued.push(...buffer.take(1).map(({ raw }) => raw));
  const dispatch = new Dispatch(
    () => store,
    { congested: true },
    { accepted: 0 },
    () => dispatch.handOut(),
  );
  const suspended = [];
  dispatch.lent = 1;
  dispatch.resume({ takeSuspended: (into) => suspended.splice(0).map((message) => into.add(message)) }, true);
  t.teardown(() => dispatch.pause());
  dispatch.handOut();
  suspended.push(new Message("stuck", { inputName: "", fromHost: "", fromIp: "" }, EPOCH));
  await waitFor(() => requeued.length > 0);
  t.deepEqual(requeued, ["stuck"]);
});
