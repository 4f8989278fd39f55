import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { useShortcuts } from "../hooks.js";
import { Icon, IconButton } from "../icons.js";
import { SeveritySelect } from "../live/filter-controls.js";
import type { SearchForm } from "../model/layout.js";

const USUAL_TIMES = ["15m", "1h", "24h", "7d", "today", "yesterday", "yesterday 03:00"];

interface Props {
  readonly form: SearchForm;
  readonly onSubmit: (form: SearchForm) => void;
}

/** Typing changes a draft, as each search reads the disk. */
export function Form({ form, onSubmit }: Props) {
  const [draft, setDraft] = useState(form);
  const words = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => setDraft(form), [JSON.stringify(form)]);
  useShortcuts({ "/": () => words.current?.select() });
  const input = (name: "words" | "host" | "program" | "since" | "until", placeholder: string) => ({
    type: "text" as const,
    placeholder,
    autocapitalize: "off" as const,
    spellcheck: false,
    value: draft[name],
    onInput: ({ currentTarget }: { currentTarget: HTMLInputElement }) =>
      setDraft({ ...draft, [name]: currentTarget.value }),
  });
  const submit = (event: Event): void => {
    event.preventDefault();
    onSubmit(draft);
  };
  return (
    <form class="toolbar" onSubmit={submit}>
      <span class="field words">
        <Icon name="search" />
        <input
          ref={words}
          aria-label="Words"
          {...input("words", draft.regex ? "Regular expression" : "Words, in any order")}
        />
        <IconButton
          class="regex"
          label="Regular expression"
          pressed={draft.regex}
          onClick={() => setDraft({ ...draft, regex: !draft.regex })}
        >
          .*
        </IconButton>
      </span>
      <label class="field">
        Host <input {...input("host", "any")} />
      </label>
      <label class="field">
        Program <input {...input("program", "any")} />
      </label>
      <label class="field time">
        From <input list="times" {...input("since", "the start")} />
      </label>
      <label class="field time">
        To <input list="times" {...input("until", "now")} />
      </label>
      <datalist id="times">
        {USUAL_TIMES.map((time) => (
          <option key={time} value={time} />
        ))}
      </datalist>
      <SeveritySelect level={draft.level} onChange={(level) => onSubmit({ ...draft, level })} />
      <button type="submit" class="primary">
        Search
      </button>
    </form>
  );
}
