/**
 * Kafka's codecs. All but gzip come from optional packages, each loaded when it is first needed.
 * The library's own table has no zstd before Node 22, no bounds, and cannot read the Snappy that Java writes.
 */
import { promisify } from "node:util";
import { importOptional } from "../../support/optional-package.js";

/** In the order of their numbers in a record batch. */
export const CODECS = ["none", "gzip", "snappy", "lz4", "zstd"] as const;

export type CodecName = (typeof CODECS)[number];

export interface Compression {
  /** `level` is undefined for the codec's own default. */
  pack(data: Buffer, level: number | undefined): Buffer | Promise<Buffer>;
  /** Throws if the result would be larger than `maxBytes`. */
  unpack(data: Buffer, maxBytes: number): Buffer | Promise<Buffer>;
}

/** Java's producers wrap Snappy blocks in a format of their own: this mark, two versions, and blocks with lengths. */
const JAVA_SNAPPY_MARK = "\x82SNAPPY\0";
const JAVA_SNAPPY_HEADER_BYTES = 16;
const MAX_GZIP_LEVEL = 9;
const FIRST_ZSTD_GUESS_BYTES = 2 ** 20;

function checkSize(size: number, maxBytes: number): void {
  if (size > maxBytes) throw new Error(`it unpacks to more than ${maxBytes} bytes`);
}

function snappyBlocks(data: Buffer): Buffer[] {
  if (data.toString("latin1", 0, JAVA_SNAPPY_MARK.length) !== JAVA_SNAPPY_MARK) return [data];
  const blocks: Buffer[] = [];
  for (let at = JAVA_SNAPPY_HEADER_BYTES; at < data.length; at += 4 + data.readUInt32BE(at)) {
    blocks.push(data.subarray(at + 4, at + 4 + data.readUInt32BE(at)));
  }
  return blocks;
}

/** A block begins with its unpacked size, seven bits a byte. */
function snappySize(block: Buffer): number {
  const last = block.findIndex((byte) => byte < 128);
  return block.subarray(0, last + 1).reduceRight((size, byte) => size * 128 + (byte & 127), 0);
}

const LOADERS: Readonly<Record<CodecName, () => Promise<Compression>>> = {
  none: async () => ({ pack: (data) => data, unpack: (data) => data }),

  async gzip() {
    const { gzip, gunzip } = await import("node:zlib");
    return {
      pack: (data, level) => promisify(gzip)(data, { level: level && Math.min(level, MAX_GZIP_LEVEL) }),
      unpack: (data, maxOutputLength) => promisify(gunzip)(data, { maxOutputLength }),
    };
  },

  async snappy() {
    const { compressSync, uncompressSync } = await importOptional("snappy", () => import("snappy"));
    return {
      pack: (data) => compressSync(data),
      unpack(data, maxBytes) {
        const blocks = snappyBlocks(data);
        checkSize(
          blocks.reduce((size, block) => size + snappySize(block), 0),
          maxBytes,
        );
        return Buffer.concat(blocks.map((block) => uncompressSync(block, { asBuffer: true }) as Buffer));
      },
    };
  },

  async lz4() {
    const { compressFrameSync, decompressFrameSync } = await importOptional("lz4-napi", () => import("lz4-napi"));
    return {
      pack: (data) => compressFrameSync(data),
      unpack(data, maxBytes) {
        // The size shows only afterwards, but LZ4 cannot pack by more than 255 to 1.
        const unpacked = decompressFrameSync(data);
        checkSize(unpacked.length, maxBytes);
        return unpacked;
      },
    };
  },

  async zstd() {
    const { Zstd } = await importOptional("@hpcc-js/wasm-zstd", () => import("@hpcc-js/wasm-zstd"));
    const zstd = await Zstd.load();
    const asBuffer = (data: Uint8Array): Buffer => Buffer.from(data.buffer, data.byteOffset, data.length);
    return {
      pack: (data, level) => asBuffer(zstd.compress(data, level)),
      unpack(data, maxBytes) {
        // A frame that was written as a stream does not say its size: the room grows until some is left over.
        for (let room = FIRST_ZSTD_GUESS_BYTES; ; room = Math.min(room * 4, maxBytes + 1)) {
          zstd.reset();
          const unpacked = zstd.decompressChunk(data, room);
          if (unpacked.length === 0) throw new Error("it is not valid zstd");
          checkSize(unpacked.length, maxBytes);
          if (unpacked.length < room) return asBuffer(unpacked);
        }
      },
    };
  },
};

const loaded = new Map<CodecName, Compression>();

export async function loadCompression(name: CodecName): Promise<Compression> {
  const compression = loaded.get(name) ?? (await LOADERS[name]());
  loaded.set(name, compression);
  return compression;
}
