import { useEffect } from "preact/hooks";
import { compact, exact } from "./format.js";
import { useChanges, useRedraw } from "./hooks.js";
import { IconButton } from "./icons.js";
import { formatLayout, type Layout } from "./model/layout.js";
import type { Store } from "./model/store.js";
import { switchTheme } from "./theme.js";

const CONNECTION = { connecting: "Connecting", live: "Connected", lost: "Reconnecting" };
const INTERVAL_MS = 1000;

interface Props {
  readonly store: Store;
  readonly layout: Layout;
  readonly onHelp: () => void;
}

export function Header({ store, layout, onHelp }: Props) {
  useChanges(store, () => INTERVAL_MS);
  const redraw = useRedraw();
  const { connection, skipped, rate } = store;
  const hostname = store.hello?.hostname;
  useEffect(() => {
    document.title = hostname ? `${hostname} · logweir` : "logweir";
  }, [hostname]);
  // The rate must fall to zero when nothing comes any more.
  useEffect(() => {
    const timer = rate > 0 ? setTimeout(redraw, 2 * INTERVAL_MS) : undefined;
    return () => clearTimeout(timer);
  });
  const tab = (page: Layout["page"], name: string) => (
    <a href={formatLayout({ ...layout, page })} aria-current={layout.page === page ? "page" : undefined}>
      {name}
    </a>
  );
  return (
    <header class="top">
      <img src="icon.svg" alt="" width="22" height="22" />
      <h1>
        logweir <span>{hostname}</span>
      </h1>
      <nav>
        {tab("live", "Live")}
        {store.hello?.canSearch && tab("search", "Search")}
        {tab("pipeline", "Pipeline")}
      </nav>
      {skipped > 0 && (
        <span class="skipped" title="These came too fast to be shown here. Other actions got them all the same.">
          {exact(skipped)} skipped
        </span>
      )}
      <span class="rate">{compact(rate)} msg/s</span>
      <span class={`connection ${connection}`} role="status">
        <span>{CONNECTION[connection]}</span>
      </span>
      <IconButton icon="theme" label="Switch between light and dark" onClick={switchTheme} />
      <IconButton icon="help" class="wide-only" label="Keyboard shortcuts" onClick={onHelp} />
    </header>
  );
}
