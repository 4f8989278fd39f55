import { defineService } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { Account } from "../stats/account.js";
import { port } from "../transport/ip/endpoint.js";

export default defineService({
  name: "prometheus",
  help: "Serves the ledger of messages at /metrics, and a health check at /healthz.",
  moduleParameters: {
    address: p.text({ default: "127.0.0.1", help: "The address to listen on. There is no login." }),
    port: port({ default: 9090, help: "The port to listen on." }),
    stallTimeout: p.integer({
      default: 10,
      min: 1,
      help: "Seconds for which messages may wait, with none delivered, before /healthz fails.",
    }),
  },
  needs: (values) => ({ ports: [values.port] }),
  async create({ address, port, stallTimeout }, context) {
    const [{ HttpListener, reply }, { METRICS_TYPE, renderMetrics, stallsOf }] = await Promise.all([
      import("./listener.js"),
      import("./metrics.js"),
    ]);
    const listener = new HttpListener({
      address,
      port,
      health: new Account("prometheus", "prometheus", context.log),
      async serve({ pathname }, _, response) {
        if (pathname === "/metrics") return reply(response, 200, await renderMetrics(context.ledger()), METRICS_TYPE);
        if (pathname !== "/healthz") return reply(response, 404, "There are /metrics and /healthz.\n");
        const stalls = stallsOf(context.ledger(), stallTimeout * 1000);
        reply(response, stalls.length > 0 ? 503 : 200, `${stalls.join("\n") || "ok"}\n`);
      },
    });
    await listener.open();
    return { stop: () => listener.close() };
  },
});
