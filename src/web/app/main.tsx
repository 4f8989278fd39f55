import { render } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Header } from "./header.js";
import { Help } from "./help.js";
import { useShortcuts } from "./hooks.js";
import { LivePage } from "./live/page.js";
import { connect } from "./model/connection.js";
import { formatLayout, type Layout, parseLayout } from "./model/layout.js";
import { Store } from "./model/store.js";
import { PipelinePage } from "./pipeline.js";
import { restoreTheme, switchTheme } from "./theme.js";

/** The URL is the state. A change of page is a step in the browser's history, and other changes are not. */
function useLayout(): [Layout, (change: Partial<Layout>) => void] {
  const [layout, setLayout] = useState(() => parseLayout(location.hash));
  useLayoutEffect(() => {
    const read = (): void => setLayout(parseLayout(location.hash));
    addEventListener("hashchange", read);
    return () => removeEventListener("hashchange", read);
  }, []);
  const change = (part: Partial<Layout>): void => {
    const next = { ...layout, ...part };
    setLayout(next);
    history[next.page === layout.page ? "replaceState" : "pushState"](null, "", formatLayout(next));
  };
  return [layout, change];
}

function App({ store }: { readonly store: Store }) {
  const [layout, change] = useLayout();
  const help = useRef<HTMLDialogElement>(null);
  const showHelp = (): void => help.current?.showModal();
  useShortcuts({
    "?": showHelp,
    t: switchTheme,
    v: () => change({ page: layout.page === "live" ? "pipeline" : "live" }),
  });
  return (
    <>
      <Header store={store} layout={layout} onHelp={showHelp} />
      {layout.page === "live" ? <LivePage store={store} layout={layout} onChange={change} /> : <PipelinePage />}
      <Help dialog={help} />
    </>
  );
}

const store = new Store();
restoreTheme();
connect(store);
render(<App store={store} />, document.getElementById("app") as HTMLElement);
