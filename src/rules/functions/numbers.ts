import { type Bytes, lowerAscii, trimEndAscii, trimStartAscii } from "../../message/bytes.js";
import { textOfJson } from "../../message/json-text.js";
import type { Integer } from "../integers.js";
import { numericValue, type Value } from "../values.js";
import { plain, type RuleFunctions } from "./definition.js";

const IPV4 = /^ *(\d+)\.(\d+)\.(\d+)\.(\d+) *$/;
const FALSE_WORDS = new Set(["", "0", "false", "off", "no"]);
const MAX_IPV4 = 2 ** 32 - 1;

function cbool(value: Value): boolean {
  return !FALSE_WORDS.has(lowerAscii(trimEndAscii(trimStartAscii(textOfJson(value)))));
}

function int2hex(value: Value): string {
  const number = numericValue(value);
  return number === undefined ? "NAN" : BigInt.asUintN(64, BigInt(number)).toString(16);
}

function num2ipv4(value: Value): string {
  const number = numericValue(value);
  if (typeof number !== "number" || number < 0 || number > MAX_IPV4) return "-1";
  return `${number >>> 24}.${(number >>> 16) & 0xff}.${(number >>> 8) & 0xff}.${number & 0xff}`;
}

function ipv42num(text: Bytes): number {
  const octets = IPV4.exec(text)?.slice(1).map(Number);
  if (octets === undefined || octets.some((octet) => octet > 0xff)) return -1;
  return octets.reduce((address, octet) => address * 256 + octet);
}

/** From 0 to just below the bound. */
function random(bound: Integer): number {
  return Math.floor(Math.random() * Math.min(Math.abs(Number(bound)), Number.MAX_SAFE_INTEGER));
}

export const NUMBER_FUNCTIONS: RuleFunctions = {
  cnum: { arity: [1, 1], compile: (call) => ({ type: "integer", code: call.integer(0) }) },
  cbool: plain(cbool, ["value"], "boolean"),
  int2hex: plain(int2hex, ["value"], "text"),
  num2ipv4: plain(num2ipv4, ["value"], "text"),
  ipv42num: plain(ipv42num, ["text"], "integer"),
  ip42num: plain(ipv42num, ["text"], "integer"),
  random: plain(random, ["integer"], "integer"),
};
