/** A daemon with one action, named "store", that gets all that is sent to it. */
import { existsSync, readFileSync } from "node:fs";
import { freePort, startDaemon } from "./daemon.js";
import { waitForEntry } from "./ledger.js";
import { entryOf, sendStream, waitForCounter } from "./network.js";
import { waitFor } from "./wait.js";

/** Rejected records go to the file `errors`, and the others wait for the store. */
export const KEEPS_REJECTED = 'action.errorFile="@DIR@/errors"';
export const HEADER = "<13>1 2024-03-07T09:00:01.5+02:00 web1 app - - - ";

export function listening(port) {
  return `module(load="imtcp")\ninput(type="imtcp" address="127.0.0.1" port="${port}" ruleset="store")\n`;
}

/** Octet counting lets a message hold any byte. */
export function framed(messages) {
  return messages.map((message) => `${message.length} ${message}`).join("");
}

export const utf8 = (text) => Buffer.from(text).toString("latin1");

/** `action` is its parameters; `rules` is a whole ruleset in its place. `before` goes at the top of the config. */
export async function startStore(t, action, { before = "", rules, module, ...options } = {}) {
  const port = await freePort();
  const config = `global(parser.escapeControlCharactersOnReceive="off" maxMessageSize="2m")
    module(load="${module ?? /type="(\w+)"/.exec(action)[1]}")
    ${listening(port)}${before}
    ruleset(name="store") {\n${rules ?? `action(name="store" action.resumeIntervalMax="1" ${action})`}\n}\n`;
  const daemon = await startDaemon(t, config, options);
  const sendRaw = (messages) => sendStream(t, port, framed(messages));
  const entry = () => entryOf(daemon, "store");
  return {
    ...daemon,
    daemon,
    entry,
    sendRaw,
    /** Sends texts, which are strings of bytes, behind a fixed header. */
    log: (...texts) => sendRaw(texts.flat().map((text) => HEADER + text)),
    waitFor: (counter, value) => waitForCounter(daemon, "store", counter, value),
    /** Waits until that many messages were delivered or dropped. */
    settled: (count) =>
      waitFor(
        async () => {
          const now = await entry();
          return now.delivered + now.dropped >= count && now;
        },
        () => `${count} messages to be settled; the daemon said:\n${daemon.lines("own").join("\n")}${daemon.stderr}`,
      ),
    /** Waits until the action is down for a reason. */
    outage: (pattern) => waitForEntry(entry, ({ state, lastError }) => state === "down" && pattern.test(lastError)),
    errors: (name = "errors") => daemon.lines(name).map((line) => JSON.parse(Buffer.from(line, "latin1"))),
    /** All that the daemon has told: its own messages, its error file, its ledger and its output. */
    async said() {
      const files = ["own", "errors"].map(daemon.path).filter((path) => existsSync(path));
      const status = JSON.stringify(await daemon.status());
      return [...files.map((path) => readFileSync(path, "utf8")), status, daemon.stdout, daemon.stderr].join("\n");
    },
  };
}
