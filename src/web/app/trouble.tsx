import { visible } from "./format.js";
import { outletsOf, troubleOf, useLedger } from "./model/ledger.js";

const POLL_MS = 2000;
const MAX_NAMED = 3;

/** Names the parts that are failing or silent, on the pages that do not draw them. */
export function Trouble({ pipeline }: { readonly pipeline: string }) {
  const { ledger } = useLedger(POLL_MS);
  const sick = ledger ? [...ledger.inputs, ...outletsOf(ledger)].filter(troubleOf) : [];
  if (sick.length === 0) return null;
  return (
    <a class="trouble" href={pipeline}>
      {sick.slice(0, MAX_NAMED).map((part) => (
        <span key={part.name} title={visible(part.lastError ?? "")}>
          <b>{visible(part.name)}</b>: {troubleOf(part)}
        </span>
      ))}
      {sick.length > MAX_NAMED && <span>and {sick.length - MAX_NAMED} more</span>}
    </a>
  );
}
