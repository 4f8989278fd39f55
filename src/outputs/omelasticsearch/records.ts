/** A message as two lines of a bulk request, or as a request to the index API. */
import { asBytes, type Bytes, EMPTY, encodeUtf8, validUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { RenderingContext } from "../../module/context.js";
import { replacing } from "../../templates/transforms.js";
import type { HttpRecord } from "../http/output.js";
import { templateOf } from "../http/parameters.js";
import { escapeComponent, jsonFault, pathFault, recordRenderer } from "../http/text.js";
import { defaultTypeOf, PLACES, type Place, type Values } from "./parameters.js";

type Places = Readonly<Record<Place, Bytes | undefined>>;

const FIRST_WITHOUT_TYPES = 8;
const onOneLine = replacing(/[\n\r]/, () => " ");

function placeReader(
  values: Values,
  context: RenderingContext,
  place: Place,
  fallback?: string,
): (message: Message) => Bytes | undefined {
  const text = values[place] ?? fallback;
  if (text === undefined) return () => undefined;
  const fixed = encodeUtf8(text);
  if (!values[PLACES[place]]) return () => fixed;
  const { render } = context.template(text, { escape: (value) => value });
  return (message) => validUtf8(render(message));
}

export function indexReader(values: Values, context: RenderingContext): (message: Message) => Bytes {
  const read = placeReader(values, context, "searchIndex", "system");
  return (message) => read(message) ?? EMPTY;
}

function placesReader(values: Values, context: RenderingContext): (message: Message) => Places {
  const version = values["esVersion.major"];
  const reader = (place: Place, fallback?: string) => placeReader(values, context, place, fallback);
  const index = indexReader(values, context);
  const type = reader("searchType", defaultTypeOf(values));
  const [id, parent, pipeline] = [reader("bulkId"), reader("parent"), reader("pipelineName")];
  return (message) => ({
    searchIndex: index(message),
    searchType: version >= FIRST_WITHOUT_TYPES ? undefined : type(message) || undefined,
    bulkId: id(message) || undefined,
    parent: parent(message) || undefined,
    pipelineName: values.skipPipelineIfEmpty ? pipeline(message) || undefined : pipeline(message),
  });
}

function queryOf(settings: Readonly<Record<string, Bytes | undefined>>): string {
  const given = Object.entries(settings).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${escapeComponent(value)}`,
  );
  return given.length === 0 ? "" : `?${given.join("&")}`;
}

/** JSON.stringify leaves the characters from 128 to 255 as they are, so it takes bytes and gives bytes. */
function actionLine(operation: string, places: Places): string {
  const { searchIndex: _index, searchType: _type, parent: _parent, bulkId: _id, pipelineName: pipeline } = places;
  return `{"${operation}":${JSON.stringify({ _index, _type, _parent, _id, pipeline })}}\n`;
}

/** The server would take such a name for one of its own APIs, or for an expression. */
function indexFault(index: Bytes | undefined, isDynamic: boolean): string | undefined {
  return !index || (isDynamic && /^[_<]/.test(index)) ? `"${index}" cannot be the name of an index` : undefined;
}

export function recordMaker(values: Values, context: RenderingContext): (message: Message) => HttpRecord {
  const { writeOperation, dynSearchIndex } = values;
  const render = recordRenderer(context, templateOf(values));
  const placesOf = placesReader(values, context);
  const timeout = values.timeout === undefined ? undefined : encodeUtf8(values.timeout);
  const bulkPath = `/_bulk${queryOf({ timeout })}`;

  const inBulk = (places: Places, document: Bytes): HttpRecord => {
    const text = document.endsWith("\n") ? document.slice(0, -1) : document;
    const line = onOneLine(text);
    // A line end is white space only in valid JSON. The server judges the rest, but would skip a blank line.
    const fault = line === text && line.startsWith("{") ? undefined : jsonFault(text);
    return { path: bulkPath, text: asBytes(`${actionLine(writeOperation, places)}${line}\n`), fault };
  };
  const alone = (
    { searchIndex, searchType, bulkId, parent, pipelineName: pipeline }: Places,
    text: Bytes,
  ): HttpRecord => {
    const levels = [searchIndex, searchType ?? asBytes("_doc"), bulkId].flatMap((level) => level ?? []);
    const op_type = writeOperation === "create" ? asBytes(writeOperation) : undefined;
    const path = `/${levels.map(escapeComponent).join("/")}${queryOf({ op_type, pipeline, parent, timeout })}`;
    const namesApi = searchType?.startsWith("_") && searchType !== "_doc";
    return { path, text, fault: namesApi ? `"${searchType}" cannot be the name of a type` : pathFault(path) };
  };
  return (message) => {
    const places = placesOf(message);
    const record = (values.bulkMode ? inBulk : alone)(places, render(message));
    const fault = indexFault(places.searchIndex, dynSearchIndex);
    return fault === undefined ? record : { ...record, fault };
  };
}
