import type { Bytes } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Outcome, Output, OutputContext } from "../../module/output.js";
import { FixedWindow } from "../../support/fixed-window.js";
import { ZstdPacker } from "../../system/zstd.js";
import { type Endpoint, SYSLOG_PORT } from "../../transport/ip/endpoint.js";
import { keepAliveOf } from "../../transport/ip/keep-alive.js";
import type { TlsConnector } from "../../transport/tls/connector.js";
import { frameWriter } from "../forwarding/frames.js";
import type { Link } from "../forwarding/link.js";
import { type StreamEncoder, TcpLink } from "../forwarding/tcp-link.js";
import { UdpLink } from "../forwarding/udp-link.js";
import { DiscoveredPool } from "./discovery.js";
import { endpointsOf, portsOf, tlsSettingsOf, type Values } from "./parameters.js";
import { TargetPool } from "./pool.js";
import { compressionOf, recordRenderer } from "./record.js";
import type { Spoofing } from "./spoofing.js";
import { UdpSockets } from "./udp-sockets.js";

const BATCH_SIZE = 1024;

async function packerFor(driver: Values["compression.driver"]): Promise<new (level: number) => StreamEncoder> {
  return driver === "zstd" ? ZstdPacker : (await import("./stream-packer.js")).StreamPacker;
}

async function linkFactory(
  values: Values,
  tls: TlsConnector | undefined,
  spoofing: Spoofing | undefined,
  context: OutputContext,
): Promise<(endpoint: Endpoint) => Link> {
  const { device, networkNamespace: namespace } = values;
  const placement = device === undefined && namespace === undefined ? undefined : { device, namespace };
  if (values.protocol === "udp") {
    const options = {
      rebindMessages: values.rebindInterval ?? values["udp.rebindInterval"] ?? 0,
      delayMs: values["udp.sendDelay"] / 1000,
      toAllAddresses: values["udp.sendToAll"],
    };
    // It is made now, as the links of targetSrv are made only after privileges are dropped.
    const spoofer = spoofing?.sender(placement, values["udp.sendBuf"] || undefined);
    return (endpoint) => new UdpLink(endpoint, options, spoofer ?? new UdpSockets(values, placement, context), context);
  }
  const { mode, level } = compressionOf(values);
  const Packer = mode === "stream:always" ? await packerFor(values["compression.driver"]) : undefined;
  const options = {
    globals: context.globals,
    timeoutSeconds: values["conn.timeout"],
    tls,
    localAddress: values.address,
    keepAlive: keepAliveOf(values),
    placement,
    frame: frameWriter({
      countsOctets: values.tcp_framing === "octet-counted",
      delimiter: values.tcp_frameDelimiter,
      compresses: mode === "single",
    }),
    encoderFor: Packer && (async () => new Packer(level)),
    userTimeoutMs: values.tcp_user_timeout,
    perMessage: values.tcp_connection === "per-message",
    rebindBatches: values.rebindInterval ?? values["tcp.rebindInterval"] ?? 0,
    idleSeconds: values.idleTimeout,
    sendTimeoutSeconds: values.sendTimeout,
    resendsLast: values.resendLastMsgOnReconnect,
  };
  const beep = values.protocol === "rfc3195" ? await import("./beep-link.js") : undefined;
  if (beep) return (endpoint) => new beep.BeepLink(endpoint, options, context.account);
  return (endpoint) => new TcpLink(endpoint, options, context.account);
}

function poolOf(
  values: Values,
  linkTo: (endpoint: Endpoint) => Link,
  context: OutputContext,
): TargetPool | DiscoveredPool {
  const { targetSrv, "pool.messageCount": counts, "backup.target": backupHost } = values;
  const [firstPort = SYSLOG_PORT] = portsOf(values);
  const restMs = values["pool.resumeInterval"] * 1000;
  const poolFor = (endpoints: readonly Endpoint[]): TargetPool => {
    const targets = endpoints.map((endpoint, at) => [linkTo(endpoint), counts[at] ?? counts[0] ?? 1] as const);
    const backup =
      backupHost === undefined ? undefined : linkTo({ host: backupHost, port: values["backup.port"] || firstPort });
    return new TargetPool(targets, backup, restMs, context.account);
  };
  if (targetSrv === undefined) return poolFor(endpointsOf(values));
  return new DiscoveredPool(`_syslog._${values.protocol === "udp" ? "udp" : "tcp"}.${targetSrv}`, poolFor, context.log);
}

export async function createForwarder(values: Values, template: string, context: OutputContext): Promise<Output> {
  const settings = tlsSettingsOf(values, context.globals);
  const tls =
    settings && new (await import("../../transport/tls/connector.js")).TlsConnector(settings, context.account);
  const render = await recordRenderer(context.template(template).render, values);
  const spoofing = values.spoofAddress && new (await import("./spoofing.js")).Spoofing(values.spoofAddress, context);
  const pool = poolOf(values, await linkFactory(values, tls, spoofing, context), context);
  const intervalMs = values["rateLimit.interval"] * 1000;
  const window = intervalMs > 0 ? new FixedWindow(intervalMs) : undefined;

  async function deliver(batch: readonly Message[], signal: AbortSignal, progress: () => void): Promise<Outcome> {
    const length = window ? Math.min(batch.length, values["rateLimit.burst"] - window.used()) : batch.length;
    window?.add(length);
    const rejected = batch.slice(length).map((_, offset) => ({ index: length + offset, reason: "rate-limit" }));
    const sources = spoofing && (await spoofing.sourcesOf(batch.slice(0, length)));
    const at = (index: number): Bytes => render(batch[index] as Message);
    const retry = await pool.send({ length, at, sourceAt: sources && ((index) => sources[index]) }, signal, progress);
    // Messages that were not sent are counted when they are tried again.
    if (retry) window?.add(-retry.indexes.length);
    return { rejected, retry };
  }

  return {
    deliver,
    batchSize: BATCH_SIZE,
    maxBatchSize: BATCH_SIZE,
    refresh: () => tls?.refresh(),
    close: () => pool.close(),
  };
}
