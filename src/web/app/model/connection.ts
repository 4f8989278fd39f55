import { HEARTBEAT_MS, type Update } from "../../protocol.js";
import type { Store } from "./store.js";

const FIRST_RETRY_MS = 500;
const MAX_RETRY_MS = 8000;
/** After a suspend or a change of network, a dead connection may never say so. */
const SILENCE_MS = 3.5 * HEARTBEAT_MS;

/** Feeds the store for ever. EventSource's own retrying is not used, as it gives up on an HTTP error. */
export function connect(store: Store, retryMs = FIRST_RETRY_MS): void {
  const events = new EventSource(`events?after=${store.position}`);
  let pauseMs = retryMs;
  const retry = (): void => {
    clearTimeout(watchdog);
    events.close();
    store.disconnect();
    setTimeout(() => connect(store, Math.min(pauseMs * 2, MAX_RETRY_MS)), pauseMs);
  };
  let watchdog = setTimeout(retry, SILENCE_MS);
  events.onerror = retry;
  events.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(retry, SILENCE_MS);
    pauseMs = FIRST_RETRY_MS;
    store.apply(JSON.parse(data) as Update);
  };
}

/** Unlike the page's own URL, this one never holds a password, which fetch would refuse. */
export function urlOf(path: string): URL {
  return new URL(path, location.origin + location.pathname);
}
