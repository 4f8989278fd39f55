import { networkInterfaces } from "node:os";
import { asBytes } from "../message/bytes.js";
import * as p from "./parameters.js";

/** The value is the address that the named interface has when the config is read. IPv4 comes first. */
export const interfaceAddress = p.scalar("interface", (name) => {
  const interfaces = networkInterfaces();
  const addresses = Object.hasOwn(interfaces, name) ? interfaces[name] : undefined;
  const found = addresses?.find(({ family }) => family === "IPv4") ?? addresses?.[0];
  if (found === undefined)
    throw new p.ValueError("names no interface that is up and has an address", Object.keys(interfaces));
  return asBytes(found.address);
});
