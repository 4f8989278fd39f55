/** Options for fc.assert: seeded and quick. FUZZ_SEED and FUZZ_SCALE give other and longer runs. */
export function runs(numRuns = 200) {
  return { seed: Number(process.env.FUZZ_SEED ?? 20_260_101), numRuns: numRuns * Number(process.env.FUZZ_SCALE ?? 1) };
}
