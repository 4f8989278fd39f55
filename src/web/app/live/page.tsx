import { useRef, useState } from "preact/hooks";
import { useShortcuts } from "../hooks.js";
import { IconButton } from "../icons.js";
import { EVERYTHING, type Filter, formatLayout, type Layout, MAX_SCREENS } from "../model/layout.js";
import type { Row, Store } from "../model/store.js";
import { Details } from "./details.js";
import { Screen } from "./screen.js";
import { Tree } from "./tree.js";

interface Props {
  readonly store: Store;
  readonly layout: Layout;
  readonly onChange: (change: Partial<Layout>) => void;
}

let screensMade = 0;

export function LivePage({ store, layout, onChange }: Props) {
  const { screens, groupBy, wrap, ownTime } = layout;
  const [chosen, setChosen] = useState(0);
  const [opened, setOpened] = useState<{ readonly row: Row; readonly screen: number | undefined }>();
  // On a narrow page, the tree is a drawer.
  const [drawer, setDrawer] = useState(false);
  // A screen keeps its pause and its place when one before it is closed.
  const ids = useRef<number[]>([]).current;
  while (ids.length < screens.length) ids.push(screensMade++);

  const active = Math.min(chosen, screens.length - 1);
  const setFilter = (index: number, part: Partial<Filter>): void =>
    onChange({ screens: screens.with(index, { ...(screens[index] as Filter), ...part }) });
  const add = (): void => {
    if (screens.length === MAX_SCREENS) return;
    setChosen(screens.length);
    onChange({ screens: [...screens, EVERYTHING] });
  };
  const close = (index: number): void => {
    if (screens.length === 1) return;
    ids.splice(index, 1);
    onChange({ screens: screens.toSpliced(index, 1) });
  };
  useShortcuts({
    ...Object.fromEntries(screens.map((_, index) => [index + 1, () => setChosen(index)])),
    n: add,
    x: () => close(active),
    w: () => onChange({ wrap: !wrap }),
    o: () => onChange({ ownTime: !ownTime }),
    Escape: () => {
      setDrawer(false);
      setOpened(undefined);
    },
  });

  return (
    <main class="live">
      <Tree
        store={store}
        groupBy={groupBy}
        bindings={screens[active]?.bindings ?? []}
        screen={screens.length > 1 ? active + 1 : undefined}
        drawer={drawer}
        onDrawer={setDrawer}
        onGroupBy={(by) => onChange({ groupBy: by })}
        onBindings={(bindings) => setFilter(active, { bindings })}
        onAddScreen={screens.length < MAX_SCREENS ? add : undefined}
      />
      {drawer && <IconButton class="scrim narrow-only" label="Back to the messages" onClick={() => setDrawer(false)} />}
      <div class="screens" data-count={screens.length} data-wrap={wrap}>
        {screens.map((filter, index) => (
          <Screen
            key={ids[index]}
            store={store}
            filter={filter}
            number={index + 1}
            active={index === active}
            wrap={wrap}
            ownTime={ownTime}
            onOwnTime={() => onChange({ ownTime: !ownTime })}
            linkToSearch={(search) => formatLayout({ ...layout, page: "search", search })}
            opened={opened?.screen === ids[index] ? opened?.row : undefined}
            onActivate={() => setChosen(index)}
            onFilter={(part) => setFilter(index, part)}
            onOpen={(row) => setOpened(row && { row, screen: ids[index] })}
            onWrap={() => onChange({ wrap: !wrap })}
            onTree={() => setDrawer(true)}
            onClose={screens.length > 1 ? () => close(index) : undefined}
          />
        ))}
      </div>
      {opened && (
        <Details
          row={opened.row}
          onBind={(binding) => setFilter(active, { bindings: [binding] })}
          onClose={() => setOpened(undefined)}
        />
      )}
    </main>
  );
}
