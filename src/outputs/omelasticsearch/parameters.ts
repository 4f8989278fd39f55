import * as p from "../../module/parameters.js";
import { DEFAULT_TIMEOUT_MS, httpParameters, retryRuleset, retrySwitch } from "../http/parameters.js";

const dynamic = (name: string) => p.flag({ default: false, help: `Takes \`${name}\` for the name of a template.` });
const FIRST_WITH_DEFAULT_TYPE = 7;
const ERROR_FILE_LAYOUT = "The error file has one line for each rejected record.";

const apiKey = p.scalar("text", (text) => {
  if (!/^[!-~]+$/.test(text)) throw new p.ValueError("must be the key in Base64, or ID:KEY");
  return text.includes(":") ? Buffer.from(text).toString("base64") : text;
});

export const parameters = {
  ...httpParameters(9200),
  apiKey: apiKey({ secret: true, help: "An API key, in Base64 or as ID:KEY, in place of `uid` and `pwd`." }),
  "esVersion.major": p.integer({
    default: 0,
    help: "The server's major version. From 1 to 6, documents have a type; from 8 on, they never do.",
  }),
  searchIndex: p.text({ help: "The index or data stream. system if unset." }),
  dynSearchIndex: dynamic("searchIndex"),
  searchType: p.text({ help: "The mapping type, for servers before version 8. If unset, none; before 7, events." }),
  dynSearchType: dynamic("searchType"),
  pipelineName: p.text({ help: "The ingest pipeline." }),
  dynPipelineName: dynamic("pipelineName"),
  skipPipelineIfEmpty: p.flag({ default: false, help: "Names no pipeline where the name is empty." }),
  parent: p.text({ help: "The id of the parent document, for servers before version 7." }),
  dynParent: dynamic("parent"),
  bulkId: p.text({ help: "The id of the document. With one, a request that is repeated adds no duplicates." }),
  dynBulkId: dynamic("bulkId"),
  writeOperation: p.choice(
    "index",
    "create",
  )({ default: "index", help: "create never replaces a document, and is what data streams need." }),
  bulkMode: p.flag({ default: false, help: "Puts many documents in one request." }),
  maxBytes: p.size({ default: 100 * 2 ** 20, min: 1, help: "The most bytes in a bulk request, before compression." }),
  timeout: p.text({ help: "How long the server waits for a shard, such as 30s. Its own default is 1m." }),
  indexTimeout: p.integer({ default: 0, help: `Milliseconds to wait for an answer; 0 for ${DEFAULT_TIMEOUT_MS}.` }),
  retryFailures: retrySwitch,
  retryRuleset,
  asyncRepl: p.noEffect("Elasticsearch no longer has this setting."),
  errorOnly: p.noEffect(ERROR_FILE_LAYOUT),
  interleaved: p.noEffect(ERROR_FILE_LAYOUT),
} satisfies p.Parameters;

export type Values = p.Values<typeof parameters>;

/** For a server that has no default type of its own. */
export function defaultTypeOf({ "esVersion.major": version }: Values): string | undefined {
  return version > 0 && version < FIRST_WITH_DEFAULT_TYPE ? "events" : undefined;
}

/** The parameters that say where a document goes, each with its switch. */
export const PLACES = {
  searchIndex: "dynSearchIndex",
  searchType: "dynSearchType",
  bulkId: "dynBulkId",
  parent: "dynParent",
  pipelineName: "dynPipelineName",
} as const;

export type Place = keyof typeof PLACES;

export function dynamicPlaces(values: Values): Place[] {
  return (Object.keys(PLACES) as Place[]).filter((place) => values[PLACES[place]]);
}
