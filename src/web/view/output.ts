import type { Output, OutputContext } from "../../module/output.js";
import { Member, type MemberSettings } from "./member.js";
import { ViewServer } from "./server.js";

/** A message counts as delivered once the view has it, whether or not a browser is shown it. */
export async function openView(
  address: string,
  port: number,
  settings: MemberSettings,
  context: OutputContext,
): Promise<Output> {
  const member = new Member(settings, context);
  await member.load();
  const servers = context.shared("live views", () => new Map<string, ViewServer>());
  const key = `${address} ${port}`;
  const server = servers.get(key) ?? new ViewServer(address, port);
  servers.set(key, server);
  await server.join(member);
  const { feed } = server;
  const { account } = context;
  return {
    inline: {
      write(message) {
        account.delivered++;
        feed.write(message, member);
      },
      endBatch: () => feed.endBatch(),
      waiting: 0,
      congested: false,
      whenClear: () => Promise.resolve(),
    },
    async deliver(batch) {
      for (const message of batch) feed.write(message, member);
      feed.endBatch();
    },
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
