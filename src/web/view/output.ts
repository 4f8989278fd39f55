import type { OutputContext, StreamOutput } from "../../module/output.js";
import { Member, type MemberSettings } from "./member.js";
import { ViewServer } from "./server.js";

/** A message counts as delivered once the view has it, whether or not a browser is shown it. */
export async function openView(
  address: string,
  port: number,
  settings: MemberSettings,
  context: OutputContext,
): Promise<StreamOutput> {
  const member = new Member(settings, context);
  await member.load();
  const servers = context.shared("live views", () => new Map<string, ViewServer>());
  const key = `${address} ${port}`;
  const server = servers.get(key) ?? new ViewServer(address, port);
  servers.set(key, server);
  await server.join(member);
  const { feed } = server;
  return {
    bestEffort: true,
    openWriter(_, listener) {
      let unreported = 0;
      const endBatch = (): void => {
        const count = unreported;
        unreported = 0;
        feed.endBatch();
        if (count > 0) listener.delivered(count);
      };
      return {
        write(message) {
          feed.write(message, member);
          if (unreported++ === 0) queueMicrotask(endBatch);
          return true;
        },
        unreported: () => [],
        cancel() {
          unreported = 0;
        },
        whyStalled: () => undefined,
      };
    },
    flush: () => undefined,
    async refresh() {
      await member.refresh();
      return server.adjust();
    },
    async close() {
      await server.leave(member);
      if (server.deserted && servers.get(key) === server) servers.delete(key);
    },
  };
}
