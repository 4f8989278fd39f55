import { defaultsOf } from "../../dist/module/parameters.js";
import { TemplateCatalog } from "../../dist/templates/catalog.js";
import * as definition from "../../dist/templates/definition.js";
import { chainOf, environmentWith } from "../parsers/support.js";

export const parse = await chainOf(["pmrfc5424", "pmrfc3164"]);

export function messageWith(text, time = "2021-03-07T09:00:01.5+01:00") {
  return parse(`<165>1 ${time} web1 shop 77 ORDER - ${text}`);
}

export function catalogOf(definitions = [], globals = {}) {
  return new TemplateCatalog(new Map(definitions.map((each) => [each.name, each])), environmentWith(globals));
}

export const property = (name, values) =>
  definition.propertyPart({ ...defaultsOf(definition.propertyParameters), name, ...values });
export const constant = (value, values) => definition.constantPart({ value, ...values });

/** `content` is a template string or a list of parts. */
export function define(content, options = {}, complain = undefined) {
  const [values, parts] = Array.isArray(content) ? [{ type: "list" }, content] : [{ type: "string", string: content }];
  const all = { ...defaultsOf(definition.templateParameters), name: "t", ...values, ...options };
  return definition.defineTemplate(all, parts, complain);
}

export function render(content, message, options) {
  return catalogOf([define(content, options)])
    .get("t")
    .render(message);
}
