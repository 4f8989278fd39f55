// Cuts a PBX's bytes into records, however they are split. The framer has no clock: pass a time with each chunk.
import { SerialFramer } from "logweir";

const framer = new SerialFramer({ messageStart: ["\x02"], messageEnd: ["\x03"] }, (record, _time, ended) =>
  console.log(`${record} (${ended})`),
);
for (const chunk of ["\x02call 2", "04\x03\x02call 311"]) framer.push(Buffer.from(chunk), new Date());
framer.flush("timeout");
