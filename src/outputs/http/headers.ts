/** The headers that a config adds to requests. */
import { encodeUtf8 } from "../../message/bytes.js";
import { ValueError } from "../../module/parameters.js";

export type Header = readonly [name: string, value: string];

export function headerName(text: string): string {
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(text)) throw new ValueError("needs a header's name, such as X-Source");
  if (/^(?:content-length|transfer-encoding)$/i.test(text)) throw new ValueError(`cannot set ${text}`);
  return text.toLowerCase();
}

export function headerValue(text: string): string {
  if (/[\0-\x08\n-\x1f\x7f]/.test(text)) throw new ValueError("must not hold a line end or a control character");
  return text.trim();
}

/** The headers as Node takes them, and what of them must not be quoted from an answer. */
export function headerOptions(contentType: string, added: readonly Header[]) {
  const headers: Record<string, string | string[]> = { "content-type": contentType };
  for (const [name] of added) {
    const all = added.filter(([other]) => other === name).map(([, value]) => encodeUtf8(value) as string);
    headers[name] = all.length === 1 ? String(all[0]) : all;
  }
  const secrets = added.filter(([name]) => name !== "content-type").map(([, value]) => value.replace(/^\w+ /, ""));
  return { headers, secrets };
}
