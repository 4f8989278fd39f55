/** What `logweir explain` finds out. Values are byte strings; those who show them must quote them. */
import type { Bytes } from "../message/bytes.js";
import type { JsonValue } from "../message/json.js";
import type { Span } from "../support/diagnostic.js";

/** What an action renders. `role` is "template" for the record, a parameter such as "dynaFile", or a part such as "row". */
export interface Rendering {
  readonly role: string;
  readonly template: string | null;
  readonly bytes: Bytes;
}

export type Event =
  | { readonly kind: "filter"; readonly matched: boolean }
  /** `value` is undefined if the variable is then not set. */
  | { readonly kind: "variable"; readonly name: Bytes; readonly value: JsonValue | undefined }
  | { readonly kind: "call"; readonly ruleset: string; readonly queued: boolean }
  /** A ruleset takes its copy of the message from its queue. */
  | { readonly kind: "dequeue"; readonly ruleset: string }
  | { readonly kind: "stop" | "reload-lookup-table" | "skipped" }
  | { readonly kind: "notice"; readonly text: string }
  | { readonly kind: "modifier"; readonly action: string; readonly changes: ReadonlyMap<string, Bytes> }
  | {
      readonly kind: "action";
      readonly action: string;
      readonly renderings: readonly Rendering[];
      /** What else must hold for the action to get the message. */
      readonly conditions: readonly string[];
    };

export type Step = Event & { readonly span: Span | undefined; readonly depth: number };

export interface Explanation {
  /** Undefined if the config has no input. */
  readonly input: string | undefined;
  readonly ruleset: string;
  /** The properties, as the input parsed them. */
  readonly fields: ReadonlyMap<string, Bytes>;
  readonly steps: readonly Step[];
  /** The trees that are not empty after the rules, by the name of their root. */
  readonly variables: ReadonlyMap<string, JsonValue>;
}
