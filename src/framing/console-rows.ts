/** Finds where a console's cursor leaves its row. It goes byte by byte, so an escape may be split between reads. */

const [LF, ESC] = [0x0a, 0x1b];
const MAX_ESCAPE_BYTES = 72;
/** What follows ESC in a control sequence or a short escape, while more is to come. */
const UNFINISHED = /^(?:\[[0-?]*[ -/]*|[ -/]+)$/;
/** Up, down, next line, previous line, and a reset. */
const LEAVES_ROW = /^(?:\[\d*[ABEFe]|[DEMc])$/;

export class RowWatch {
  /** Undefined unless an escape named it: after a line feed the screen may have scrolled. */
  private row: number | undefined = undefined;
  /** Whether the cursor was saved on the row that it is still on. */
  private savedHere = false;
  private escape: string | undefined = undefined;

  /** If this byte completes a move to another row, gives the column there, from 1. */
  take(byte: number): number | undefined {
    if (byte === LF) this.leave(undefined);
    if (byte === ESC) this.escape = "";
    if (this.escape === undefined || byte === ESC) return undefined;
    const sequence = this.escape + String.fromCharCode(byte);
    this.escape = UNFINISHED.test(sequence) && sequence.length < MAX_ESCAPE_BYTES ? sequence : undefined;
    return this.escape === undefined ? this.apply(sequence) : undefined;
  }

  private apply(sequence: string): number | undefined {
    const [position, row, column] = /^\[(\d*)(?:;(\d*))?[Hfd]$/.exec(sequence) ?? [];
    if (position !== undefined) {
      const target = Number(row) || 1;
      if (target === this.row) return undefined;
      this.leave(target);
      return Number(column) || 1;
    }
    if (sequence === "7" || sequence === "[s") this.savedHere = true;
    // What is drawn after the screen was cleared must not overwrite what it showed before.
    const clears = sequence === "[2J";
    const restoresElsewhere = (sequence === "8" || sequence === "[u") && !this.savedHere;
    if (!(clears || restoresElsewhere || LEAVES_ROW.test(sequence))) return undefined;
    this.leave(undefined);
    return 1;
  }

  private leave(row: number | undefined): void {
    this.row = row;
    this.savedHere = false;
  }
}
