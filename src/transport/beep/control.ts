/** The few XML elements of BEEP's channel 0. They are too simple to need an XML parser. */

export const RFC3195_PORT = 601;
/** RFC 3195 gives the RAW profile two names. */
export const RAW_PROFILES = ["http://xml.resource.org/profiles/syslog/RAW", "http://iana.org/beep/SYSLOG/RAW"];

export interface ControlElement {
  /** Empty if there is no element. */
  readonly name: string;
  /** The channel that it starts or closes. */
  readonly number: number;
  /** Why it closes the channel, or 0. */
  readonly code: number;
  /** The first name of the RAW profile that it lists. */
  readonly rawProfile: string | undefined;
}

export function controlPayload(xml: string): string {
  return `Content-Type: application/beep+xml\r\n\r\n${xml}\r\n`;
}

export function profileElement(uri: string): string {
  return `<profile uri='${uri}' />`;
}

export function parseControl(payload: string): ControlElement {
  const [, name = "", attributes = ""] = /<([a-z]+)([^>]*)/.exec(payload) ?? [];
  const uris = [...payload.matchAll(/\suri\s*=\s*['"]([^'"]*)/g)].map(([, uri = ""]) => uri);
  return {
    name,
    number: Number(/\snumber\s*=\s*['"](\d{1,10})['"]/.exec(attributes)?.[1] ?? 0),
    code: Number(/\scode\s*=\s*['"](\d{3})['"]/.exec(attributes)?.[1] ?? 0),
    rawProfile: uris.find((uri) => RAW_PROFILES.includes(uri)),
  };
}
