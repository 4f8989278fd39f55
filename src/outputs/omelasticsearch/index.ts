import { defineOutput } from "../../module/declaration.js";
import { checkDynamic, checkHttp, describeServers, templateOf } from "../http/parameters.js";
import { defaultTypeOf, dynamicPlaces, parameters } from "./parameters.js";

export default defineOutput({
  name: "omelasticsearch",
  help: "Indexes documents in Elasticsearch or OpenSearch.",
  parameters,
  needs: (values) => ({ network: true, files: [values.errorFile] }),
  describe: (values) => `${describeServers(values)}/${values.searchIndex ?? "system"}`,
  templates: (values) => ({
    template: templateOf(values),
    ...Object.fromEntries(dynamicPlaces(values).map((place) => [place, values[place]])),
  }),
  *check(values, _module, context) {
    yield* checkHttp(values);
    for (const place of dynamicPlaces(values)) yield* checkDynamic(place, values[place], context);
    if (values.searchIndex === "") yield { parameter: "searchIndex", message: "searchIndex must not be empty" };
    if (values.apiKey !== undefined && values.uid !== undefined) {
      yield { parameter: "uid", message: "give either uid and pwd or apiKey" };
    }
    if (values.searchType && values["esVersion.major"] >= 8) {
      yield { severity: "warning", parameter: "searchType", message: "searchType is not used from version 8 on" };
    }
    if (values.searchType === undefined && defaultTypeOf(values) !== undefined) {
      const message =
        'omelasticsearch gives documents the type "events"; searchType="" gives none, as 8.2608 by default';
      yield { severity: "changed", parameter: "esVersion.major", message };
    }
    if (values.bulkId && !values.dynBulkId) {
      const message = 'every document gets this one id, so only one is kept; is dynBulkId="on" missing?';
      yield { severity: "warning", parameter: "bulkId", message };
    }
  },
  create: async (values, _module, context) => (await import("./protocol.js")).createOutput(values, context),
});
