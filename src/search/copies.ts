/**
 * Drops the further copies of a message that the rules wrote to several files. Two lines are copies if they are in
 * files of different groups that one priority can reach, and agree in the time and all fields that both of them hold.
 * Each line stands for one line of each other group at most, so a message that came three times shows three times.
 */
import { groupBy } from "../support/group-by.js";
import type { Line } from "./line.js";
import { type Fields, SECOND } from "./model.js";
import { beforeSlash } from "./slots.js";

/** Of the lines with one text in one second, so many are compared with a new one. */
const MAX_COMPARISONS = 2000;
const MAX_REMEMBERED_LINES = 50_000;

interface Message {
  readonly line: Line;
  readonly groups: string[];
}

/**
 * The messages of one second that have the same text. For each group, `next` is the index of the first message of which
 * its next line can be a copy.
 */
interface Alike {
  readonly messages: Message[];
  readonly next: Map<string, number>;
}

export const secondOf = ({ time }: Line): number => Math.floor(time / SECOND);
const isPrecise = ({ time }: Line): boolean => time % SECOND !== 0;
const agree = <Value>(one: Value, other: Value): boolean => one === other || one === undefined || other === undefined;
const bareTag = ({ tag }: Fields): string | undefined => (tag?.endsWith(":") ? tag.slice(0, -1) : tag);
/** RFC 5424 writes a dash for an empty name. */
const bareProgram = ({ program }: Fields): string | undefined =>
  program === "-" ? "" : program && beforeSlash(program);

/**
 * Decides which group's copy of a message is printed. The group with the most lines comes first, as it shows best in
 * which order the messages came.
 */
function byPreference(one: readonly Line[], other: readonly Line[]): number {
  const orderOf = ([line]: readonly Line[]): number => line?.source.file.order ?? 0;
  return (
    other.length - one.length ||
    Number(other.some(isPrecise)) - Number(one.some(isPrecise)) ||
    orderOf(one) - orderOf(other)
  );
}

class Second {
  size = 0;
  private readonly byText = new Map<string, Alike>();

  /** Lines in one format are compared whole, which spares parsing them. */
  constructor(private readonly hasOneFormat: boolean) {}

  isNew(line: Line): boolean {
    const { group } = line.source.file;
    const text = this.hasOneFormat ? line.text : (line.fields.text ?? line.text);
    const alike: Alike = this.byText.get(text) ?? { messages: [], next: new Map() };
    const { messages, next } = alike;
    let first = next.get(group) ?? 0;
    for (let index = first; index < Math.min(messages.length, first + MAX_COMPARISONS); index++) {
      const message = messages[index] as Message;
      const isPast = isPrecise(line) && isPrecise(message.line) && line.time - message.line.time >= 1000;
      const isTaken = message.groups.includes(group);
      if (!isPast && !isTaken && this.isCopy(message.line, line)) {
        message.groups.push(group);
        message.line.startsRun &&= line.startsRun;
        next.set(group, index === first ? first + 1 : first);
        return false;
      }
      if ((isPast || isTaken) && index === first) first++;
    }
    if (messages.push({ line, groups: [group] }) === 1) this.byText.set(text, alike);
    else next.set(group, first);
    this.size++;
    return true;
  }

  private isCopy(line: Line, other: Line): boolean {
    if ((line.source.file.priorities & other.source.file.priorities) === 0n) return false;
    const [early, late] = line.time < other.time ? [line, other] : [other, line];
    // One format may give fewer digits of the time than the other.
    if (![1, 1000, SECOND].some((unit) => late.time - (late.time % unit) === early.time)) return false;
    const [one, two] = this.hasOneFormat
      ? [line.source.file.fields, other.source.file.fields]
      : [line.fields, other.fields];
    return (
      agree(one.host, two.host) &&
      agree(one.severity, two.severity) &&
      agree(bareProgram(one), bareProgram(two)) &&
      agree(bareTag(one), bareTag(two))
    );
  }
}

export class Copies {
  private readonly remembered = new Map<number, Second>();
  private rememberedLines = 0;

  /** The lines are in the order of time. Those before `lateBefore` are remembered, as their copies may come in a later call. */
  drop(lines: readonly Line[], lateBefore: number): Line[] {
    const kept: Line[] = [];
    for (let start = 0, end = 0; start < lines.length; start = end) {
      const first = lines[start] as Line;
      const second = secondOf(first);
      let isMixed = false;
      for (; end < lines.length && secondOf(lines[end] as Line) === second; end++) {
        isMixed ||= (lines[end] as Line).source.file.group !== first.source.file.group;
      }
      const isLate = first.time < lateBefore;
      const ofSecond = lines.slice(start, end);
      for (const line of isMixed || isLate ? this.dropWithin(ofSecond, isLate) : ofSecond) kept.push(line);
    }
    return kept;
  }

  private dropWithin(lines: readonly Line[], isLate: boolean): Line[] {
    const [first] = lines as [Line];
    const { formatName } = first.source.reader;
    const hasOneFormat =
      !isLate && formatName !== undefined && lines.every(({ source }) => source.reader.formatName === formatName);
    const second = this.remembered.get(secondOf(first)) ?? new Second(hasOneFormat);
    const sizeBefore = second.size;

    const groups = [...groupBy(lines, ({ source }) => source.file.group).values()].sort(byPreference);
    const kept = groups.flatMap((group) => group.filter((line) => second.isNew(line)));
    if (isLate) this.remember(secondOf(first), second, second.size - sizeBefore);
    return kept.sort((one, other) => one.time - other.time);
  }

  private remember(key: number, second: Second, added: number): void {
    this.remembered.set(key, second);
    this.rememberedLines += added;
    for (const [oldKey, old] of this.remembered) {
      if (this.rememberedLines <= MAX_REMEMBERED_LINES) break;
      this.remembered.delete(oldKey);
      this.rememberedLines -= old.size;
    }
  }
}
