/** The HTTP statuses that the outputs know by name. */
export const Status = {
  badRequest: 400,
  proxyLoginRequired: 407,
  conflict: 409,
  tooLarge: 413,
  uriTooLong: 414,
  tooManyRequests: 429,
} as const;
