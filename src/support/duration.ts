export const DAY_SECONDS = 86_400;

const UNIT_SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: DAY_SECONDS, w: 7 * DAY_SECONDS };
const PART = /(\d+(?:\.\d+)?)\s*(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:ours?)?|d(?:ays?)?|w(?:eeks?)?)\s*/gy;

/** The seconds of "90", "4h", "1.5 days" or "1h30m". Undefined for anything else. */
export function parseDuration(written: string): number | undefined {
  const text = written.trim().toLowerCase();
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  let seconds = 0;
  let length = 0;
  for (const [part, count, unit = ""] of text.matchAll(PART)) {
    seconds += Number(count) * (UNIT_SECONDS[unit.charAt(0)] as number);
    length += part.length;
  }
  return length > 0 && length === text.length ? seconds : undefined;
}

/** The two largest units: "3d 4h", "5m 10s". */
export function formatDuration(seconds: number): string {
  const parts = [seconds / DAY_SECONDS, (seconds / 3600) % 24, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const first = seconds < 1 ? 3 : parts.findIndex((part) => part > 0);
  const named = parts.map((part, index) => `${part}${"dhms"[index]}`);
  return named.slice(first, first + 2).join(" ");
}
