import { closeSync, openSync, readdirSync, readSync, statSync } from "node:fs";
import { join } from "node:path";

const chunk = Buffer.alloc(1 << 20);

/** The messages that have reached one place. Each is a line that ends in `#ID;`. */
export class Arrivals {
  /** By id, how often it came. */
  counts = new Map();
  lines = 0;

  has(id) {
    return this.counts.has(id);
  }

  /** Adds the whole lines of a text, and returns the rest. */
  add(text) {
    const lines = text.split("\n");
    const rest = lines.pop();
    for (const line of lines) {
      const id = /#(\w+);$/.exec(line.slice(-20))?.[1];
      if (id) this.counts.set(id, (this.counts.get(id) ?? 0) + 1);
    }
    this.lines += lines.length;
    return rest;
  }

  follow(stream) {
    let rest = "";
    stream.setEncoding("latin1").on("data", (text) => {
      rest = this.add(rest + text);
    });
  }

  /** Takes in what has come since the last call. Streams need none. */
  refresh() {}
}

/** What is in the files under a folder, whatever they are renamed to. */
export class FolderArrivals extends Arrivals {
  /** By inode, the end of the last whole line. */
  #offsets = new Map();

  constructor(folder) {
    super();
    this.folder = folder;
  }

  refresh() {
    for (const name of readdirSync(this.folder, { recursive: true })) {
      const path = join(this.folder, name);
      const stats = statSync(path);
      if (stats.isFile() && stats.size > (this.#offsets.get(stats.ino) ?? 0)) this.#read(path, stats.ino);
    }
  }

  #read(path, inode) {
    const fd = openSync(path, "r");
    for (let length = chunk.length; length === chunk.length; ) {
      const offset = this.#offsets.get(inode) ?? 0;
      length = readSync(fd, chunk, 0, chunk.length, offset);
      this.#offsets.set(inode, offset + length - this.add(chunk.latin1Slice(0, length)).length);
    }
    closeSync(fd);
  }
}
