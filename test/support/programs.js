import { startDaemon } from "./daemon.js";
import { connectTo, freePorts, inputs, waitForCounter } from "./network.js";

/** Writes a line of JSON for each message, into a file of its input's name. */
const RECORDS = `
template(name="record" type="list" option.jsonf="on") {
  property(outname="pri" name="pri-text" format="jsonf")
  property(outname="host" name="hostname" format="jsonf")
  property(outname="tag" name="syslogtag" format="jsonf")
  property(outname="msg" name="msg" format="jsonf")
  property(outname="raw" name="rawmsg" format="jsonf")
  property(outname="time" name="timereported" dateFormat="rfc3339" format="jsonf")
  property(outname="metadata" name="$!metadata" format="jsonf")
}
template(name="byInput" type="string" string="@DIR@/%inputname%")
action(type="omfile" dynaFile="byInput" template="record")
`;

/** Starts the daemon with one input of a type for each entry of `{ name: parameters }`. */
export async function startProgramInputs(t, type, parametersByName, { globals = "", ...options } = {}) {
  const ports = await freePorts(...Object.keys(parametersByName));
  const config = `global(net.enableDNS="off" ${globals})\n${inputs(type, ports, parametersByName)}${RECORDS}`;
  const daemon = await startDaemon(t, config, options);
  const parse = (line) => {
    const record = JSON.parse(Buffer.from(line, "latin1"));
    return { ...record, metadata: JSON.parse(record.metadata) };
  };
  return {
    daemon,
    ports,
    records: async (name, count) => (await daemon.waitForLines(name, count)).map(parse),
    /** Sends each piece only when the daemon has read the one before. It must be the input's first connection. */
    async sendPieces(name, pieces) {
      const socket = await connectTo(t, ports[name]);
      let bytes = 0;
      for (const piece of pieces) {
        socket.write(piece, "latin1");
        bytes += piece.length;
        await waitForCounter(daemon, name, "bytes.received", bytes);
      }
      return socket;
    },
  };
}

export const texts = (records) => records.map(({ msg }) => msg);
