import { loadConfig } from "../config/load.js";
import type { LoadedConfig } from "../config/model.js";
import { renderDiagnostic } from "../config/render.js";
import { Daemon, hasErrors } from "../daemon/daemon.js";
import { OwnLog } from "../daemon/own-log.js";
import { Flag } from "../message/message.js";
import type { LedgerSnapshot } from "../stats/ledger.js";
import type { Diagnostic } from "../support/diagnostic.js";
import { Channel } from "./channel.js";
import { type LogMessage, toLogMessage } from "./log-message.js";

/** What may wait for one loop over `messages()`. */
const MAX_WAITING_BYTES = 64 << 20;
const OVERHEAD_BYTES = 600;

export interface StartOptions {
  /** Where relative includes and modules are found. The working directory by default. */
  readonly baseDirectory?: string;
  /** Gets the daemon's errors and warnings, which otherwise go to standard error. */
  readonly onWarning?: (text: string) => void;
}

export interface Logweir {
  /**
   * The messages that the inputs receive from now on. The loop ends at `stop`. It never slows the daemon: if it falls
   * 64 MiB behind, messages are skipped, counted in `skipped`, and reported.
   */
  messages(): AsyncIterableIterator<LogMessage> & { readonly skipped: number };
  status(): LedgerSnapshot;
  /** Swaps in another config without losing a message. On a ConfigError, the old one stays. */
  reload(config: string): Promise<void>;
  /** Drains the queues and closes everything. */
  stop(): Promise<void>;
}

/** Its message lists every error, as `logweir check` prints them. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";
}

function errorOf(diagnostics: readonly Diagnostic[]): ConfigError {
  const errors = diagnostics.filter(({ severity }) => severity === "error");
  return new ConfigError(errors.map((diagnostic) => renderDiagnostic(diagnostic, {})).join("\n"));
}

/** An embedded daemon leaves the process alone, so it cannot keep the promise of these settings. */
function refuseProcessSettings({ config: { globals } }: LoadedConfig): void {
  const names = ["umask", "maxOpenFiles", "privDrop.user.name", "privDrop.group.name"] as const;
  const given = [
    ...names.filter((name) => globals[name] !== undefined),
    ...(globals.environment.length > 0 ? ["environment"] : []),
  ];
  if (given.length > 0)
    throw new ConfigError(`${given.join(", ")}: these change the whole process, so set them in your program`);
}

/** Runs a config in this process. Resolves once the inputs are open, and rejects if the config has any error. */
export async function start(config: string, options: StartOptions = {}): Promise<Logweir> {
  const { baseDirectory = process.cwd(), onWarning = console.error } = options;
  const load = async (text: string): Promise<LoadedConfig> => {
    const loaded = await loadConfig({ text, baseDirectory });
    if (hasErrors(loaded.diagnostics)) throw errorOf(loaded.diagnostics);
    refuseProcessSettings(loaded);
    return loaded;
  };
  const daemon = new Daemon(new OwnLog(onWarning));
  await daemon.start(await load(config));

  const channels = new Set<Channel<LogMessage>>();
  let stopped = false;
  return {
    status: () => daemon.ledger.snapshot(),
    messages: () => {
      const channel = Object.assign(new Channel<LogMessage>({ abandoned: () => forget() }), { skipped: 0 });
      const unobserve = daemon.observe((messages) => {
        const permitSlash = daemon.environment.globals["parser.permitSlashInProgramName"];
        for (const message of messages) {
          if (message.flags & Flag.internal) continue;
          if (channel.bytes < MAX_WAITING_BYTES)
            channel.push(toLogMessage(message, permitSlash), message.raw.length * 2 + OVERHEAD_BYTES);
          else if (channel.skipped++ === 0)
            daemon.log.warn("a loop over messages() has fallen behind, and skips messages");
        }
      });
      const forget = (): void => {
        unobserve();
        channels.delete(channel);
      };
      channels.add(channel);
      if (stopped) channel.end();
      return channel;
    },
    reload: async (next) => {
      const { ok, diagnostics } = await daemon.reload(() => load(next));
      if (!ok) throw errorOf(diagnostics);
    },
    stop: async () => {
      await daemon.stop();
      stopped = true;
      for (const channel of channels) channel.end();
    },
  };
}
