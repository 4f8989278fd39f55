/** A module-resolution hook: in a user's module, "logweir" means the copy that is running, wherever that file lies. */
import type { ResolveHook } from "node:module";

export const resolve: ResolveHook = (specifier, context, nextResolve) =>
  specifier === "logweir"
    ? { url: new URL("../index.js", import.meta.url).href, shortCircuit: true }
    : nextResolve(specifier, context);
