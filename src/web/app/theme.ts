/** The system's choice holds until the user makes another, which this browser then remembers. */
const KEY = "logweir.theme";
const { dataset } = document.documentElement;

/** A browser may forbid storage, and then the choice lasts until the page is closed. */
function withStorage(use: (storage: Storage) => void): void {
  try {
    use(localStorage);
  } catch (error) {
    if (!(error instanceof DOMException)) throw error;
  }
}

export function restoreTheme(): void {
  withStorage((storage) => {
    dataset.theme = storage.getItem(KEY) ?? "";
  });
}

export function switchTheme(): void {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const next = (dataset.theme || system) === "dark" ? "light" : "dark";
  const theme = next === system ? "" : next;
  dataset.theme = theme;
  withStorage((storage) => storage.setItem(KEY, theme));
}
