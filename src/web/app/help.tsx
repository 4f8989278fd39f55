import type { RefObject } from "preact";
import { IconButton } from "./icons.js";

const KEYS: readonly (readonly [keys: string, action: string])[] = [
  ["/", "Filter the screen"],
  ["Space p", "Pause or follow"],
  ["j k ↓ ↑", "Next or previous message, with its fields"],
  ["] [", "Next or previous match"],
  ["Home End", "Oldest message; newest, and follow"],
  ["Esc", "Close the fields, or leave the filter"],
  ["c", "Clear the screen"],
  ["s", "Go to the tree"],
  ["n x", "Add or close a screen"],
  ["1…6", "Go to that screen"],
  ["w", "Wrap long lines, or not"],
  ["o", "The sender's own time, or that of arrival"],
  ["f", "Search the log files"],
  ["v", "Live view or pipeline"],
  ["t", "Light or dark"],
];

export function Help({ dialog }: { readonly dialog: RefObject<HTMLDialogElement | null> }) {
  return (
    <dialog ref={dialog} aria-label="Keyboard shortcuts">
      <header>
        <h2>Keyboard shortcuts</h2>
        <IconButton icon="close" label="Close" onClick={() => dialog.current?.close()} />
      </header>
      <dl>
        {KEYS.map(([keys, action]) => (
          <div key={keys}>
            <dt>
              {keys.split(" ").map((key) => (
                <kbd key={key}>{key}</kbd>
              ))}
            </dt>
            <dd>{action}</dd>
          </div>
        ))}
      </dl>
    </dialog>
  );
}
