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
import { SearchPage } from "./search/page.js";
import { restoreTheme, switchTheme } from "./theme.js";
import { Trouble } from "./trouble.js";

/** The URL is the state. A change of page and a new search are steps in the browser's history. */
function useLayout(): [Layout, (change: Partial<Layout>, isStep?: boolean) => void] {
  const [layout, setLayout] = useState(() => parseLayout(location.hash));
  useLayoutEffect(() => {
    const read = (): void => setLayout(parseLayout(location.hash));
    addEventListener("hashchange", read);
    return () => removeEventListener("hashchange", read);
  }, []);
  const change = (part: Partial<Layout>, isStep = false): void => {
    const next = { ...layout, ...part };
    setLayout(next);
    const isNew = next.page !== layout.page || (isStep && formatLayout(next) !== formatLayout(layout));
    history[isNew ? "pushState" : "replaceState"](null, "", formatLayout(next));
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
    f: () => store.hello?.canSearch && change({ page: "search" }),
    v: () => change({ page: layout.page === "live" ? "pipeline" : "live" }),
  });
  return (
    <>
      <div>
        <Header store={store} layout={layout} onHelp={showHelp} />
        {layout.page !== "pipeline" && <Trouble pipeline={formatLayout({ ...layout, page: "pipeline" })} />}
      </div>
      {layout.page === "live" && <LivePage store={store} layout={layout} onChange={change} />}
      {layout.page === "search" && (
        <SearchPage store={store} form={layout.search} onChange={(search, isStep) => change({ search }, isStep)} />
      )}
      {layout.page === "pipeline" && <PipelinePage />}
      <Help dialog={help} />
    </>
  );
}

const store = new Store();
restoreTheme();
connect(store);
render(<App store={store} />, document.getElementById("app") as HTMLElement);
