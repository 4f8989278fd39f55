import { detached } from "./bytes.js";
import { JsonDecimal, JsonObject, type JsonValue } from "./json.js";

/** A copy that keeps no batch alive, for a global variable, which outlives its message. */
export function lasting(value: JsonValue): JsonValue {
  if (typeof value === "string") return detached(value);
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof JsonDecimal) return new JsonDecimal(detached(value.text));
  if (!(value instanceof JsonObject)) return value.map(lasting);
  return JsonObject.of([...value.entries()].map(([key, member]) => [detached(key), lasting(member)]));
}
