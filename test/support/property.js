/** Options for fc.assert: seeded and quick. FUZZ_SEED and FUZZ_SCALE give other and longer runs. */
export function runs(numRuns = 200) {
  const { FUZZ_SEED = 20_260_101, FUZZ_SCALE = 1 } = process.env;
  return { includeErrorInReport: true, seed: Number(FUZZ_SEED), numRuns: Math.ceil(numRuns * Number(FUZZ_SCALE)) };
}

/** The size of a long test: `quick` in `npm test`, and `full` in `npm run fuzz`. */
export function sized(quick, full) {
  return process.env.FUZZ_SCALE ? full : quick;
}
