import { asBytes, type Bytes } from "../message/bytes.js";
import { canonicalPath } from "../outputs/files/names.js";
import { quoteRegExp } from "../support/regexp.js";
import type { PropertyPart, TemplatePart } from "../templates/model.js";
import type { Fields, Target } from "./model.js";
import { type Found, fieldsOf, isName, type Role, slotOf } from "./slots.js";

/** As deep as the file output lets a message make folders. */
const MAX_DEPTH = 14;

/** Undefined for a property that can hold slashes. */
function patternOf(part: PropertyPart, permitSlash: boolean): string | undefined {
  const slot = slotOf(part);
  const name = part.name.toLowerCase();
  if (slot.pattern !== undefined && !isName(slot) && name !== "structured-data") return slot.pattern;
  const isOneName =
    part.securePath !== undefined ||
    isName(slot) ||
    (name === "programname"
      ? !permitSlash
      : /^(\$[a-z]|time|syslog[fps]|pri|hostname$|source$|fromhost|inputname|procid)/.test(name));
  return isOneName ? "[^/]*" : undefined;
}

/** The paths that one action can write. */
export class NamePattern {
  /** What all of them begin with, up to a slash. */
  readonly folder: Bytes;
  /** How many folders can lie between that and a file. */
  readonly depth: number;
  /** For each level below the folder, what its names look like, up to the first that a message can add levels to. */
  private readonly levels: RegExp[] = [];
  private readonly lead: string;
  private readonly whole: RegExp;
  private readonly roles: (Role | undefined)[] = [];

  constructor({ name, permitSlash }: Target) {
    const parts: readonly TemplatePart[] = typeof name === "string" ? [{ kind: "constant", text: name }] : name.parts;
    const firstProperty = parts.findIndex(({ kind }) => kind !== "constant");
    const constants = firstProperty < 0 ? parts : parts.slice(0, firstProperty);
    const start = canonicalPath(asBytes(constants.map((part) => (part.kind === "constant" ? part.text : "")).join("")));
    this.folder = start.slice(0, start.lastIndexOf("/") + 1);

    this.lead = start.slice(this.folder.length).replace(/\.[^.]*$/, "");

    const levels = [quoteRegExp(start.slice(this.folder.length))];
    let fixedLevels = Number.POSITIVE_INFINITY;
    for (const part of parts.slice(constants.length)) {
      if (part.kind === "constant") {
        const [first, ...others] = part.text
          .replace(/\/(\.?\/)+/g, "/")
          .split("/")
          .map(quoteRegExp);
        levels.push(`${levels.pop()}${first}`, ...others);
        continue;
      }
      const pattern = part.kind === "property" ? patternOf(part, permitSlash) : undefined;
      if (pattern === undefined) fixedLevels = Math.min(fixedLevels, levels.length - 1);
      levels.push(`${levels.pop()}(${pattern ?? ".*"})`);
      this.roles.push(part.kind === "property" ? slotOf(part).role : undefined);
    }
    this.depth = fixedLevels < levels.length ? MAX_DEPTH : levels.length - 1;
    this.levels = levels.slice(0, fixedLevels).map((level) => new RegExp(`^${level}$`, "s"));
    // A folder's name can be empty, as a program's can.
    const folders = levels
      .slice(0, -1)
      .map((level, index) => `(?:${level}/)${this.levels[index]?.test("") ? "?" : ""}`);
    this.whole = new RegExp(`^${folders.join("")}${levels.at(-1)}$`, "s");
  }

  /** What the names at a level begin with, those of archives too. It spares most names a closer look. */
  leadAt(level: number): string {
    return level === 0 ? this.lead : "";
  }

  /** Whether files can lie in or below a folder of this name, which is `level` folders below the constant one. */
  enters(name: Bytes, level: number): boolean {
    return level < this.depth && (this.levels[level]?.test(name) ?? true);
  }

  /** What the path tells about its messages. Undefined if the action never writes it. */
  match(path: Bytes): Fields | undefined {
    const values = path.startsWith(this.folder) ? this.whole.exec(path.slice(this.folder.length)) : null;
    if (values === null) return undefined;
    const found: Found = {};
    for (const [index, role] of this.roles.entries()) if (role) found[role] ??= asBytes(values[index + 1] ?? "");
    const { host, program, severity } = fieldsOf(found);
    return { host, program, severity };
  }
}
