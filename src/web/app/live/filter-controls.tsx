import type { RefObject } from "preact";
import { SEVERITY_NAMES } from "../../../message/priority.js";
import { visible } from "../format.js";
import { Icon, IconButton } from "../icons.js";
import { type Binding, type Filter, MODES } from "../model/layout.js";

const MODE_NAMES = { only: "Show matches", hide: "Hide matches", mark: "Highlight only" };

interface Props {
  readonly filter: Filter;
  readonly invalid: boolean;
  readonly search: RefObject<HTMLInputElement | null>;
  readonly onFilter: (change: Partial<Filter>) => void;
}

function levelName(name: string, level: number): string {
  if (level === SEVERITY_NAMES.length - 1) return "All severities";
  return level === 0 ? `${name} only` : `${name} and up`;
}

export function SeveritySelect({
  level,
  onChange,
}: {
  readonly level: number;
  readonly onChange: (level: number) => void;
}) {
  return (
    <select aria-label="Severity" value={level} onChange={({ currentTarget }) => onChange(Number(currentTarget.value))}>
      {SEVERITY_NAMES.map((name, value) => (
        <option key={name} value={value}>
          {levelName(name, value)}
        </option>
      )).reverse()}
    </select>
  );
}

export function FilterControls({ filter: { pattern, regex, mode, level }, invalid, search, onFilter }: Props) {
  return (
    <>
      <span class="field">
        <Icon name="search" />
        <input
          ref={search}
          type="text"
          aria-label="Filter"
          aria-invalid={invalid}
          placeholder={regex ? "Filter by regular expression" : "Filter by words"}
          autocapitalize="off"
          spellcheck={false}
          value={pattern}
          onInput={({ currentTarget }) => onFilter({ pattern: currentTarget.value })}
          onKeyDown={({ key, currentTarget }) => (key === "Escape" || key === "Enter") && currentTarget.blur()}
        />
        <IconButton
          class="regex"
          label="Regular expression"
          pressed={regex}
          onClick={() => onFilter({ regex: !regex })}
        >
          .*
        </IconButton>
      </span>
      <SeveritySelect level={level} onChange={(chosen) => onFilter({ level: chosen })} />
      {pattern !== "" && (
        <select
          aria-label="Matches"
          value={mode}
          onChange={({ currentTarget }) => onFilter({ mode: MODES[currentTarget.selectedIndex] ?? "only" })}
        >
          {MODES.map((one) => (
            <option key={one} value={one}>
              {MODE_NAMES[one]}
            </option>
          ))}
        </select>
      )}
    </>
  );
}

interface ChipProps {
  readonly bindings: readonly Binding[];
  readonly onChange: (bindings: readonly Binding[]) => void;
}

/** The chips also show inputs that the URL selects and the tree does not have yet. */
export function BindingChips({ bindings, onChange }: ChipProps) {
  if (bindings.length === 0) return null;
  return (
    <div class="chips">
      {bindings.map(({ source, stream }, index) => {
        const name = visible([source, stream].filter((part) => part !== undefined).join(" › "));
        return (
          <IconButton key={name} label={`Unbind ${name}`} onClick={() => onChange(bindings.toSpliced(index, 1))}>
            <span>{name}</span>
            <Icon name="close" />
          </IconButton>
        );
      })}
    </div>
  );
}
