/**
 * Runs dist/logweir.cjs. V8's code cache spares each start the reading of the whole text. V8 itself turns down a cache
 * that another version or other flags have made, and the start is then only slower. As a program, this writes the cache.
 */
const { readFileSync, writeFileSync } = process.getBuiltinModule("node:fs");
const { Script } = process.getBuiltinModule("node:vm");

const BUNDLE = `${__dirname}/logweir.cjs`;
const CACHE = `${__dirname}/logweir.cache`;

function compile(cachedData?: Buffer): InstanceType<typeof Script> {
  return new Script(readFileSync(BUNDLE, "latin1"), { filename: BUNDLE, cachedData });
}

function readCache(): Buffer | undefined {
  try {
    return readFileSync(CACHE);
  } catch {
    return undefined;
  }
}

if (require.main === module) writeFileSync(CACHE, compile().createCachedData());
// Code from a Script cannot call import() itself.
else compile(readCache()).runInThisContext()(exports, require, BUNDLE, (name: string) => import(name));
