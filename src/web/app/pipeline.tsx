/** The ledger as a drawing: for each ruleset, its inputs on the left and its queues and actions on the right. */
import type { ComponentChildren } from "preact";
import type { InputSnapshot, LedgerSnapshot } from "../../stats/ledger.js";
import type { LastMessage } from "../../stats/speaker.js";
import { byteSize, compact, counted, duration, exact, visible } from "./format.js";
import { outletsOf, type Part, troubleOf, useLedger } from "./model/ledger.js";

const POLL_MS = 1000;
/** A card shows this many of its jails or senders. */
const MAX_SENDERS_SHOWN = 100;
const DEFAULT_RULESET = "RSYSLOG_DefaultRuleset";

function sum<One>(parts: readonly One[], read: (part: One) => number): number {
  return parts.reduce((total, part) => total + read(part), 0);
}

function Ago({ lastMessageAt, idleMs }: LastMessage) {
  if (lastMessageAt === null || idleMs === null) return <>none yet</>;
  return (
    <time dateTime={lastMessageAt} title={new Date(lastMessageAt).toLocaleString()}>
      {duration(idleMs / 1000)} ago
    </time>
  );
}

function Senders({ senders, senderCount, senderKind, silentSenders }: InputSnapshot) {
  const shown = senders.slice(0, MAX_SENDERS_SHOWN);
  return (
    <details class="senders" open={silentSenders > 0}>
      <summary>{counted(senderCount, senderKind)}</summary>
      <table>
        <tr>
          <th>Name</th>
          <th>Received</th>
          <th>Dropped</th>
          <th>Last</th>
        </tr>
        {shown.map((sender) => (
          <tr key={sender.name} class={sender.silent ? "silent" : ""}>
            <td>{`${visible(sender.name)}${sender.silent ? " (silent)" : ""}`}</td>
            <td>{exact(sender.received)}</td>
            <td>{exact(sender.dropped)}</td>
            <td>
              <Ago {...sender} />
            </td>
          </tr>
        ))}
      </table>
      {senderCount > shown.length && <p>and {exact(senderCount - shown.length)} more</p>}
    </details>
  );
}

function Card({ part, title = part.name }: { readonly part: Part; readonly title?: string }) {
  const { counters, lastError } = part;
  const trouble = troubleOf(part);
  const figure = (value: number, name: string, tone = "") => (
    <span class={tone}>
      <b>{exact(value)}</b> {name}
    </span>
  );
  const held = (bytes: number | undefined, place: string) => !!bytes && <span>{`${byteSize(bytes)} ${place}`}</span>;
  return (
    <article class={`card ${trouble ? "sick" : ""}`} aria-label={part.name}>
      <header>
        <h3>{visible(title)}</h3>
        {trouble ? <span class="badge">{trouble}</span> : <span class="speed">{compact(part.rate)}/s</span>}
      </header>
      <p class="figures">
        {"received" in part ? figure(part.received, "received") : figure(part.delivered, "delivered")}
        {"waiting" in part && part.waiting > 0 && figure(part.waiting, "waiting", "warn")}
        {Object.entries(part.drops).map(([reason, count]) => count > 0 && figure(count, `dropped (${reason})`, "bad"))}
        {held(counters["memory.bytes"], "in memory")}
        {held(counters["disk.bytes"], "on disk")}
      </p>
      {"received" in part && (
        <p class="last">
          Last message: <Ago {...part} />
        </p>
      )}
      {"received" in part && part.senderCount > 0 && <Senders {...part} />}
      {lastError !== null && (
        <p class="error">{`${part.state === "down" ? "" : "Last error: "}${visible(lastError)}`}</p>
      )}
    </article>
  );
}

/** A wire shows how things stand with the part at its end. */
function Wired({ part, children }: { readonly part: Part; readonly children: ComponentChildren }) {
  return <li class={troubleOf(part) ? "broken" : part.rate > 0 ? "flowing" : ""}>{children}</li>;
}

function Ruleset({ name, ledger }: { readonly name: string; readonly ledger: LedgerSnapshot }) {
  const inputs = ledger.inputs.filter(({ ruleset }) => ruleset === name);
  const actions = ledger.actions.filter(({ ruleset }) => ruleset === name);
  const main = ledger.queues.find((queue) => queue.name === "main Q" && queue.ruleset === null);
  const own = ledger.queues.find(({ ruleset }) => ruleset === name);
  const front = own ?? (inputs.length > 0 ? main : undefined);
  const title = name === DEFAULT_RULESET ? "Default ruleset" : name;
  return (
    <section class="band" aria-label={title}>
      <ul class="inputs">
        {inputs.map((input) => (
          <Wired key={input.name} part={input}>
            <Card part={input} />
            <span class="wire" />
          </Wired>
        ))}
      </ul>
      <div class="rules">
        <span class="wire" />
        <div class="hub">
          <h2>{title}</h2>
          <p>
            {inputs.length > 0 ? `${compact(sum(inputs, ({ rate }) => rate))}/s from inputs` : "Called by other rules"}
          </p>
          {front && <Card part={front} title={own ? "Queue" : "Main queue"} />}
        </div>
        <span class="wire" />
      </div>
      <ul class="outputs">
        {actions.map((action) => {
          const queue = ledger.queues.find((one) => one.name === action.queue);
          return (
            <Wired key={action.name} part={action}>
              <span class="wire" />
              {queue ? <Card part={queue} title="Queue" /> : <span class="wire direct" />}
              <span class="wire arrow" />
              <Card part={action} />
            </Wired>
          );
        })}
      </ul>
    </section>
  );
}

function Totals({ ledger }: { readonly ledger: LedgerSnapshot }) {
  const { inputs, uptimeSeconds } = ledger;
  const outlets = outletsOf(ledger);
  const sick = [...inputs, ...outlets].filter(troubleOf).length;
  const waiting = sum(outlets, (outlet) => outlet.waiting);
  const dropped = sum<Part>([...inputs, ...outlets], (part) => part.dropped);
  const totals = [
    ["Health", sick === 0 ? "All up" : `${sick} failing`, sick === 0 ? "good" : "bad"],
    ["Incoming", `${compact(sum(inputs, ({ rate }) => rate))}/s`],
    ["Received", exact(sum(inputs, ({ received }) => received))],
    ["Waiting", exact(waiting), waiting > 0 ? "warn" : ""],
    ["Dropped", exact(dropped), dropped > 0 ? "bad" : ""],
    ["Running for", duration(uptimeSeconds)],
  ];
  return (
    <dl class="totals">
      {totals.map(([name, value, tone]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd class={tone}>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function PipelinePage() {
  const { ledger, stale } = useLedger(POLL_MS);
  const parts = ledger ? [...ledger.inputs, ...ledger.queues, ...ledger.actions] : [];
  const rulesets = new Set(parts.flatMap(({ ruleset }) => ruleset ?? []));
  return (
    <main class="pipeline" data-stale={stale}>
      {stale && (
        <p class="problem" role="alert">
          The daemon does not answer, so these figures are old.
        </p>
      )}
      {ledger && (
        <div class="drawing">
          <Totals ledger={ledger} />
          <div class="columns" aria-hidden="true">
            <span>Inputs</span>
            <span>Rules</span>
            <span>Queues</span>
            <span>Actions</span>
          </div>
          {[...rulesets].map((name) => (
            <Ruleset key={name} name={name} ledger={ledger} />
          ))}
        </div>
      )}
    </main>
  );
}
