import {
  bytes,
  choice,
  facility,
  flag,
  integer,
  list,
  ruleset,
  scalar,
  severity,
  size,
  template,
  text,
  ValueError,
} from "../module/parameters.js";

/** The types with which a user's module declares its parameters. */
export const parameters = {
  bytes,
  choice,
  facility,
  flag,
  integer,
  list,
  ruleset,
  scalar,
  severity,
  size,
  template,
  text,
  ValueError,
};
