import { PassThrough } from "node:stream";
import test from "ava";
import { Wire } from "../../dist/transport/tls/wire.js";

test("session tickets that come in two pieces wait whole for the next thing that is sent", (t) => {
  const socket = new PassThrough();
  const wire = new Wire({ output: socket });
  wire.secure = { getProtocol: () => "TLSv1.3", bytesWritten: 0, writableEnded: false };
  // Node's TLS writes the pieces of one flight in this way.
  wire.cork();
  wire.write("tick");
  wire.write("ets ");
  wire.uncork();
  t.is(socket.read(), null);
  wire.write("close_notify");
  t.is(String(socket.read()), "tickets close_notify");
});
