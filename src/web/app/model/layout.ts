/** What the page shows, and its form in the URL: `#live?on=web1/sshd&q=failed&level=warning&on2=db1/*`. */
import { SEVERITY_NAMES } from "../../../message/priority.js";

export const MAX_SCREENS = 6;
export const MODES = ["only", "hide", "mark"] as const;
const DEBUG = 7;

/** An undefined part stands for any. */
export interface Binding {
  readonly source?: string | undefined;
  readonly stream?: string | undefined;
}

export interface Filter {
  /** None means every input. */
  readonly bindings: readonly Binding[];
  readonly pattern: string;
  readonly regex: boolean;
  /** What becomes of the rows that match. */
  readonly mode: (typeof MODES)[number];
  /** The least important severity that is shown. */
  readonly level: number;
}

/** The times are as they were typed. Empty stands for any. */
export interface SearchForm {
  readonly words: string;
  readonly regex: boolean;
  readonly host: string;
  readonly program: string;
  readonly level: number;
  readonly since: string;
  readonly until: string;
  /** The line whose neighbours are shown. */
  readonly at: string;
}

export interface Layout {
  readonly page: "live" | "search" | "pipeline";
  readonly search: SearchForm;
  /** Rows show the sender's own time, not that of their arrival. */
  readonly ownTime: boolean;
  readonly groupBy: "source" | "stream";
  readonly wrap: boolean;
  readonly screens: readonly Filter[];
}

export const EVERYTHING: Filter = { bindings: [], pattern: "", regex: false, mode: "only", level: DEBUG };

export const NO_SEARCH: SearchForm = {
  words: "",
  regex: false,
  host: "",
  program: "",
  level: DEBUG,
  since: "24h",
  until: "",
  at: "",
};
const SEARCH_TEXTS = ["words", "host", "program", "since", "until", "at"] as const;

export function covers(outer: Binding, inner: Binding): boolean {
  return (outer.source ?? inner.source) === inner.source && (outer.stream ?? inner.stream) === inner.stream;
}

/** Switches a node of the tree on or off. A leaf that is on through its group leaves its siblings on. */
export function toggled(bindings: readonly Binding[], node: Binding, leaves: readonly Binding[]): Binding[] {
  const others = bindings.filter((binding) => !covers(node, binding));
  if (!bindings.some((binding) => covers(binding, node))) return [...others, node];
  return others.flatMap((binding) =>
    covers(binding, node) ? leaves.filter((leaf) => covers(binding, leaf) && !covers(node, leaf)) : [binding],
  );
}

function encode(text: string | undefined): string {
  // Half a surrogate pair would make encodeURIComponent throw.
  return text === undefined ? "*" : encodeURIComponent(text.replace(/\p{Cs}/gu, "\ufffd")).replaceAll("*", "%2A");
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function suffixOf(screen: number): string {
  return screen === 0 ? "" : String(screen + 1);
}

export function formatLayout({ page, search, ownTime, groupBy, wrap, screens }: Layout): string {
  const parts = [
    ...SEARCH_TEXTS.map((name) => search[name] !== NO_SEARCH[name] && `${name}=${encode(search[name])}`),
    search.regex && "grep=1",
    search.level !== DEBUG && `severity=${SEVERITY_NAMES[search.level]}`,
    screens.length > 1 && `screens=${screens.length}`,
    ...screens.flatMap(({ bindings, pattern, regex, mode, level }, index) => {
      const n = suffixOf(index);
      return [
        ...bindings.map(({ source, stream }) => `on${n}=${encode(source)}/${encode(stream)}`),
        pattern !== "" && `q${n}=${encode(pattern)}`,
        regex && `regex${n}=1`,
        mode !== "only" && `mode${n}=${mode}`,
        level !== DEBUG && `level${n}=${SEVERITY_NAMES[level]}`,
      ];
    }),
    groupBy !== "source" && `group=${groupBy}`,
    !wrap && "wrap=0",
    ownTime && "time=sender",
  ].filter(Boolean);
  return `#${page}${parts.length > 0 ? "?" : ""}${parts.join("&")}`;
}

/** Whatever makes no sense gets its default. */
export function parseLayout(hash: string): Layout {
  const [, page, query = ""] = /^#?(\w*)\??(.*)$/s.exec(hash) ?? [];
  const all = (name: string): string[] =>
    query.split("&").flatMap((part) => (part.startsWith(`${name}=`) ? [part.slice(name.length + 1)] : []));
  const one = (name: string): string => decode(all(name)[0] ?? "");
  const levelOf = (name: string): number =>
    SEVERITY_NAMES.includes(one(name)) ? SEVERITY_NAMES.indexOf(one(name)) : DEBUG;
  const screen = (_: unknown, index: number): Filter => {
    const n = suffixOf(index);
    return {
      bindings: all(`on${n}`).map((binding) => {
        const [source, stream] = binding.split("/").map((part) => (part === "*" ? undefined : decode(part)));
        return { source, stream };
      }),
      pattern: one(`q${n}`),
      regex: one(`regex${n}`) === "1",
      mode: MODES.find((mode) => mode === one(`mode${n}`)) ?? "only",
      level: levelOf(`level${n}`),
    };
  };
  return {
    page: page === "pipeline" || page === "search" ? page : "live",
    search: {
      ...NO_SEARCH,
      ...Object.fromEntries(SEARCH_TEXTS.filter((name) => all(name).length > 0).map((name) => [name, one(name)])),
      regex: one("grep") === "1",
      level: levelOf("severity"),
    },
    ownTime: one("time") === "sender",
    groupBy: one("group") === "stream" ? "stream" : "source",
    wrap: one("wrap") !== "0",
    screens: Array.from({ length: Math.min(MAX_SCREENS, Math.max(1, Number(one("screens")) || 1)) }, screen),
  };
}
