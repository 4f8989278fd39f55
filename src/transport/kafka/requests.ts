/**
 * The requests that logweir makes, each in one version that both Kafka, since 2.3, and librdkafka's mock cluster take.
 * The library has only later versions of them, which the mock cluster refuses, so nothing built on those could be tested.
 */
import { array, bytes, type Codec, int8, int16, int32, int64, nullable, perPartition, string, struct } from "./wire.js";

export interface Api<Request, Response> {
  readonly name: string;
  readonly key: number;
  readonly version: number;
  readonly request: Codec<Request>;
  readonly response: Codec<Response>;
}

function api<Request, Response>(
  [name, key, version]: [name: string, key: number, version: number],
  request: Codec<Request>,
  response: Codec<Response>,
): Api<Request, Response> {
  return { name, key, version, request, response };
}

const optionalString = nullable(string, int16);
const error = int16;
const throttleMs = int32;
const node = { id: int32, host: string, port: int32 };
const membership = { group: string, generation: int32, member: string, instance: optionalString };

export const ApiVersions = api(
  ["ApiVersions", 18, 0],
  struct({}),
  struct({ error, apis: array(struct({ key: int16, min: int16, max: int16 })) }),
);

/** Undefined asks for all topics. */
const wantedTopics = nullable(array(string), int32);
const layout = {
  brokers: array(struct({ ...node, rack: string })),
  clusterId: string,
  controller: int32,
  topics: array(
    struct({
      error,
      name: string,
      internal: int8,
      partitions: array(struct({ error, id: int32, leader: int32, replicas: array(int32), inSync: array(int32) })),
    }),
  ),
};

export const Metadata = api(
  ["Metadata", 3, 4],
  struct({ topics: wantedTopics, autoCreate: int8 }),
  struct({ throttleMs, ...layout }),
);

/** For librdkafka's mock cluster, which has no later one. It cannot ask not to create topics. */
export const MetadataV2 = api(["Metadata", 3, 2], struct({ topics: wantedTopics }), struct(layout));

export const Produce = api(
  ["Produce", 0, 7],
  struct({ transaction: optionalString, acks: int16, timeoutMs: int32, batches: perPartition({ records: bytes }) }),
  struct({ results: perPartition({ error, offset: int64, appendTime: int64, oldest: int64 }), throttleMs }),
);

export const Fetch = api(
  ["Fetch", 1, 11],
  struct({
    replica: int32,
    maxWaitMs: int32,
    minBytes: int32,
    maxBytes: int32,
    isolation: int8,
    session: int32,
    sessionEpoch: int32,
    wanted: perPartition({ leaderEpoch: int32, offset: int64, oldest: int64, maxBytes: int32 }),
    forgotten: perPartition({}),
    rack: string,
  }),
  struct({
    throttleMs,
    error,
    session: int32,
    results: perPartition({
      error,
      end: int64,
      stableEnd: int64,
      oldest: int64,
      aborted: array(struct({ producer: int64, firstOffset: int64 })),
      preferredReplica: int32,
      records: bytes,
    }),
  }),
);

export const ListOffsets = api(
  ["ListOffsets", 2, 2],
  struct({ replica: int32, isolation: int8, wanted: perPartition({ time: int64 }) }),
  struct({ throttleMs, results: perPartition({ error, time: int64, offset: int64 }) }),
);

export const FindCoordinator = api(
  ["FindCoordinator", 10, 2],
  struct({ group: string, type: int8 }),
  struct({ throttleMs, error, detail: string, ...node }),
);

export const JoinGroup = api(
  ["JoinGroup", 11, 5],
  struct({
    group: string,
    sessionTimeoutMs: int32,
    rebalanceTimeoutMs: int32,
    member: string,
    instance: optionalString,
    protocolType: string,
    protocols: array(struct({ name: string, subscription: bytes })),
  }),
  struct({
    throttleMs,
    error,
    generation: int32,
    protocol: string,
    leader: string,
    member: string,
    members: array(struct({ member: string, instance: string, subscription: bytes })),
  }),
);

export const SyncGroup = api(
  ["SyncGroup", 14, 3],
  struct({ ...membership, shares: array(struct({ member: string, share: bytes })) }),
  struct({ throttleMs, error, share: bytes }),
);

export const Heartbeat = api(["Heartbeat", 12, 3], struct(membership), struct({ throttleMs, error }));

export const LeaveGroup = api(
  ["LeaveGroup", 13, 1],
  struct({ group: string, member: string }),
  struct({ throttleMs, error }),
);

export const OffsetFetch = api(
  ["OffsetFetch", 9, 5],
  struct({ group: string, wanted: perPartition({}) }),
  struct({ throttleMs, results: perPartition({ offset: int64, leaderEpoch: int32, note: string, error }), error }),
);

export const OffsetCommit = api(
  ["OffsetCommit", 8, 7],
  struct({ ...membership, offsets: perPartition({ offset: int64, leaderEpoch: int32, note: string }) }),
  struct({ throttleMs, results: perPartition({ error }) }),
);
