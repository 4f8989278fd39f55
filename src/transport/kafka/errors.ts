import { protocolErrorsCodesById as NAMES } from "@platformatic/kafka";

/** The error codes that logweir tells apart. */
export const Code = {
  UNKNOWN_SERVER_ERROR: -1,
  OFFSET_OUT_OF_RANGE: 1,
  CORRUPT_MESSAGE: 2,
  UNKNOWN_TOPIC_OR_PARTITION: 3,
  LEADER_NOT_AVAILABLE: 5,
  MESSAGE_TOO_LARGE: 10,
  COORDINATOR_NOT_AVAILABLE: 15,
  NOT_COORDINATOR: 16,
  INVALID_TOPIC_EXCEPTION: 17,
  RECORD_LIST_TOO_LARGE: 18,
  ILLEGAL_GENERATION: 22,
  UNKNOWN_MEMBER_ID: 25,
  REBALANCE_IN_PROGRESS: 27,
  TOPIC_AUTHORIZATION_FAILED: 29,
  INVALID_TIMESTAMP: 32,
  MEMBER_ID_REQUIRED: 79,
  INVALID_RECORD: 87,
} as const;

export class KafkaError extends Error {
  /** `subject` says what it is about, such as "topic logs". */
  constructor(
    readonly code: number,
    subject: string,
  ) {
    super(`${subject}: ${NAMES[code] ?? `Kafka error ${code}`}`);
  }
}

export function throwIfError(code: number, subject: string): void {
  if (code !== 0) throw new KafkaError(code, subject);
}

export function hasCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof KafkaError && codes.includes(error.code);
}
