import test from "ava";
import { POSTGRES } from "../../support/databases.js";
import { serverFor, testOutages } from "./suite.js";

testOutages(serverFor(test, POSTGRES));
