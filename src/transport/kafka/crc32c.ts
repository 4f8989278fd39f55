const POLYNOMIAL = 0x82f6_3b78;

/** Eight tables of 256, so that the loop takes eight bytes a turn. */
const TABLES = new Int32Array(8 * 256);
const at = (index: number): number => TABLES[index] as number;
for (let byte = 0; byte < 256; byte++) {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ POLYNOMIAL : crc >>> 1;
  TABLES[byte] = crc;
}
for (let index = 256; index < TABLES.length; index++)
  TABLES[index] = (at(index - 256) >>> 8) ^ at(at(index - 256) & 255);

/** The Castagnoli checksum, as a signed number. Node's zlib has only the other CRC-32. */
export function crc32c(data: Buffer): number {
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  let crc = -1;
  let index = 0;
  for (; index + 8 <= data.length; index += 8) {
    const low = crc ^ view.getInt32(index, true);
    const high = view.getInt32(index + 4, true);
    crc =
      at(1792 + (low & 255)) ^
      at(1536 + ((low >>> 8) & 255)) ^
      at(1280 + ((low >>> 16) & 255)) ^
      at(1024 + (low >>> 24));
    crc ^= at(768 + (high & 255)) ^ at(512 + ((high >>> 8) & 255)) ^ at(256 + ((high >>> 16) & 255)) ^ at(high >>> 24);
  }
  for (; index < data.length; index++) crc = at((crc ^ view.getUint8(index)) & 255) ^ (crc >>> 8);
  return ~crc;
}
