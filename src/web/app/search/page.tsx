import { useMemo, useState } from "preact/hooks";
import type { SearchUpdate } from "../../protocol.js";
import { clock, counted, day, exact, visible } from "../format.js";
import { useShortcuts } from "../hooks.js";
import { Icon, IconButton } from "../icons.js";
import type { SearchForm } from "../model/layout.js";
import { regexesOf } from "../model/marks.js";
import type { Store } from "../model/store.js";
import { requestOf, useAnswer } from "./answer.js";
import { Form } from "./form.js";
import { FoundLines, placeOf } from "./found-lines.js";
import { HistogramView } from "./histogram.js";

interface Props {
  readonly store: Store;
  readonly form: SearchForm;
  /** `isStep` makes it a step in the browser's history. */
  readonly onChange: (form: SearchForm, isStep: boolean) => void;
}

/** With its zone, so that the URL means the same to whoever gets it. */
function typedTime(time: number): string {
  const date = new Date(Math.floor(time / 1000));
  const minutes = Math.abs(date.getTimezoneOffset());
  const zone = [Math.floor(minutes / 60), minutes % 60].map((part) => String(part).padStart(2, "0")).join(":");
  const fraction = time % 1e6 === 0 ? "" : `.${String(time).slice(-6)}`;
  return `${day(date)} ${clock(date).slice(0, 8)}${fraction}${date.getTimezoneOffset() > 0 ? "-" : "+"}${zone}`;
}

function Remarks({ notes = [], error }: SearchUpdate) {
  return (
    <div class="remarks">
      {error !== undefined && (
        <p class="problem" role="alert">
          {visible(error)}
        </p>
      )}
      {notes.map((note) => (
        <p key={note} class="hint">
          {visible(note)}
        </p>
      ))}
    </div>
  );
}

function summaryOf({ lines, total = 0, progress = 0, error }: SearchUpdate): string {
  if (error !== undefined) return "";
  if (lines === undefined) return `Searching: ${Math.floor(progress * 100)}%`;
  if (total === 0) return "No line matches.";
  return total > lines.length ? `The newest ${exact(lines.length)} of ${exact(total)} lines` : counted(total, "line");
}

/** All that was logged before and after one line, whatever the search asked for. */
function Around({
  place,
  host,
  onClose,
}: {
  readonly place: string;
  readonly host: string;
  readonly onClose: () => void;
}) {
  const [onlyHost, setOnlyHost] = useState(false);
  const [at = "", key = ""] = place.split(".");
  const answer = useAnswer(`search?${new URLSearchParams({ at, key, host: onlyHost ? host : "" })}`);
  const file = answer.lines?.find((line) => placeOf(line) === place)?.[6];
  return (
    <section class="screen around" aria-label="Before and after">
      <div class="toolbar">
        <h2>Before and after</h2>
        <span class="file">{answer.lines || answer.error ? visible(file ?? "") : "Searching"}</span>
        {host !== "" && (
          <button type="button" aria-pressed={onlyHost} onClick={() => setOnlyHost(!onlyHost)}>
            Only this host
          </button>
        )}
        <IconButton icon="close" label="Close" onClick={onClose} />
      </div>
      <Remarks {...answer} />
      {answer.lines && <FoundLines label="Lines before and after" found={answer.lines} regexes={[]} opened={place} />}
    </section>
  );
}

export function SearchPage({ store, form, onChange }: Props) {
  const [round, setRound] = useState(0);
  const { at, ...question } = form;
  const asked = useMemo((): { request?: string; error?: string } => {
    try {
      return { request: requestOf(form, store.nowMs) };
    } catch (error) {
      return { error: (error as Error).message };
    }
  }, [JSON.stringify(question), round]);
  const answer = { ...useAnswer(asked.request, round), ...(asked.error !== undefined && { error: asked.error }) };
  const { histogram, lines, total = 0 } = answer;
  const open = (place: string): void => onChange({ ...form, at: place === at ? "" : place }, false);
  const submit = (draft: SearchForm): void => {
    onChange({ ...draft, at: "" }, true);
    setRound(round + 1);
  };
  useShortcuts({ Escape: () => open("") });
  return (
    <main class="search">
      <section class="screen" aria-label="Search">
        <Form form={{ ...question, at: "" }} onSubmit={submit} />
        {histogram && (
          <HistogramView
            histogram={histogram}
            onZoom={(since, until) => submit({ ...form, since: typedTime(since), until: typedTime(until) })}
          />
        )}
        <div class="summary">
          <span role="status">{summaryOf(answer)}</span>
          {lines && total > 0 && (
            <a href={`${asked.request}&download=1`} download>
              <Icon name="download" /> Download
            </a>
          )}
        </div>
        <Remarks {...answer} />
        {lines && (
          <FoundLines
            label="Lines found"
            found={lines}
            regexes={form.regex ? [] : regexesOf(form.words, false)}
            opened={at}
            onOpen={open}
          />
        )}
      </section>
      {at !== "" && (
        <Around place={at} host={lines?.find((line) => placeOf(line) === at)?.[3] ?? ""} onClose={() => open("")} />
      )}
    </main>
  );
}
