const MAX_LENGTH = 500;

/** Some of a server's words, on one line and without our credentials, which some servers repeat. */
export function excerpt(text: string, secrets: readonly string[] = []): string {
  const hidden = secrets.reduce((rest, secret) => rest.replaceAll(secret, "***"), text);
  return hidden
    .replace(/[\0- \x7f]+/g, " ")
    .trim()
    .slice(0, MAX_LENGTH);
}
