import test from "ava";
import { optionalAddon } from "../../dist/system/addon.js";
import { testStreamSockets } from "./stream-cases.js";

// The addon is looked for at its first use, here and in the daemons that this file starts.
process.env.LOGWEIR_ADDON = "/none";

test.before((t) => t.is(optionalAddon(), undefined));

testStreamSockets(test.serial);
