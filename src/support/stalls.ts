/** `logweir status` and the live view call an action or queue stalled once its messages have not moved for this long. */
export const SHOWN_AS_STALLED_MS = 10_000;
