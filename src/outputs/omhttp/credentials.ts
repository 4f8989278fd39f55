/** Tells whether an action's headers or paths prove who we are, so that they are never sent in the clear unasked. */
import type { RenderingContext } from "../../module/context.js";
import type { Header } from "../http/headers.js";
import type { Values } from "./parameters.js";

/** The name of such a header, or of such a member of a query. */
const NAME = /auth|key|token|secret|pass|pwd|cookie|session|sig|credential|jwt|login|licen[cs]e|access/i;
/** Such a value under any name, or in the path of a webhook: one with a scheme, a long random word, or a UUID. */
const VALUE = /^(?:basic|bearer|token|splunk|apikey) |(?=[a-z]*\d)[a-z\d]{20}|[\da-f]{8}(?:-[\da-f]{4}){3}-/i;

function hasSecretQuery(path: string): boolean {
  return (path.match(/(?<=[?&])[^=&]+/g) ?? []).some((name) => NAME.test(name));
}

/** Of a dynamic path only its fixed start and the names in the query count, as the rest may be a message's text. */
export function credentialFinder(
  values: Values,
  headers: readonly Header[],
  context: RenderingContext,
): (path: string) => boolean {
  const { server = [], dynRestPath, restPath = "", checkPath = "" } = values;
  const fixedPath = dynRestPath ? context.template(restPath).constantPrefix : restPath;
  const paths = [...server.map(({ prefix }) => prefix), fixedPath, checkPath];
  const isInConfig =
    headers.some(([name, value]) => NAME.test(name) || VALUE.test(value)) ||
    paths.some((path) => hasSecretQuery(path) || VALUE.test(path));
  return (path) => isInConfig || (dynRestPath && hasSecretQuery(path));
}
