import test from "ava";
import { MARIADB } from "../../support/databases.js";
import { serverFor, testOutages } from "./suite.js";

testOutages(serverFor(test, MARIADB));
