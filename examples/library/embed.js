// Runs a config inside this program, and prints the first message that arrives over TCP.
import { connect } from "node:net";
import { start } from "logweir";

const port = Number(process.argv[2] ?? 5514);
const logweir = await start(`
  module(load="imtcp")
  input(type="imtcp" address="127.0.0.1" port="${port}")
  set $!length = strlen($msg);
`);
const messages = logweir.messages();

connect(port, "127.0.0.1").end("<28>Mar  7 09:00:01 web1 shop[42]: stock is low\n");

for await (const { severity, appName, text, variables } of messages) {
  console.log(`${severity} from ${appName}:${text} (${variables.length} bytes)`);
  break;
}
await logweir.stop();
