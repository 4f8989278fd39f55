import { asBytes, type Bytes } from "../message/bytes.js";
import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import {
  checkFileValues,
  createFileOutput,
  creationParameters,
  describeFile,
  fileNeeds,
  fileParameters,
} from "./files/parameters.js";
import { leadsToTerminal, rendererFor } from "./shared/terminal-template.js";

const NO_SIGNING = "Files are not signed; forward the messages to a host that can be trusted instead.";
const NO_ENCRYPTION = "Files are not encrypted; use an encrypted file system instead.";

const moduleParameters = {
  template: p.template({ default: "RSYSLOG_FileFormat", help: "The template of the actions that name none." }),
  ...creationParameters(false),
  "dynafile.doNotSuspend": p.flag({
    default: true,
    help: "A dynamic file that cannot be opened fails alone. With off, it suspends its action.",
  }),
  "compression.driver": p.choice("zlib")({ default: "zlib", help: "How zipLevel compresses." }),
  "compression.zstd.workers": p.noEffect("Files are compressed with zlib only."),
};

const parameters = {
  ...fileParameters(true),
  template: p.template({
    legacy: "ActionFileDefaultTemplate",
    help: "The format of a record. Unless set, the module's.",
  }),
  sync: p.flag({
    default: false,
    legacy: "ActionFileEnableSync",
    help: "Counts a message as written only once it is on the disk.",
  }),
  zipLevel: p.integer({ default: 0, max: 9, legacy: "OMFileZipLevel", help: "Above 0, writes gzip at this level." }),
  flushOnTXEnd: p.flag({
    default: true,
    legacy: "OMFileFlushOnTXEnd",
    help: "With off, text for a zipLevel file gathers for flushInterval, and so compresses better.",
  }),
  flushInterval: p.integer({
    default: 1,
    max: 3600,
    legacy: "OMFileFlushInterval",
    help: "The seconds for which text gathers under flushOnTXEnd=off. Plain files never wait.",
  }),
  veryRobustZip: p.noEffect("Each write is always a complete gzip member."),
  asyncWriting: p.noEffect("Files are always written by another thread.", "OMFileAsyncWriting"),
  ioBufferSize: p.noEffect("Buffers grow and shrink with the load.", "OMFileIOBufferSize"),
  forceChown: p.noEffect("rsyslog ignores it too.", "OMFileForceChown"),
  "sig.provider": p.unsupported(NO_SIGNING),
  "cry.provider": p.unsupported(NO_ENCRYPTION),
};

export default defineOutput({
  name: "omfile",
  help: "Appends messages to files and terminals.",
  moduleParameters,
  parameters,
  *check(values) {
    yield* checkFileValues(values);
    if (values.zipLevel > 0 && values["rotation.compress"]) {
      yield { parameter: "rotation.compress", message: "with zipLevel the file is compressed already" };
    }
  },
  needs: (values) => fileNeeds(values),
  describe: (values) => describeFile(values),
  templates: ({ template, dynaFile }, module) => ({ template: template ?? module.template, dynaFile }),
  legacyAction(target) {
    const [, dash, dynamic, name] = /^(-?)(\??)(.*)$/s.exec(target) as unknown as [Bytes, Bytes, Bytes, Bytes];
    if (name === "") throw new p.ValueError("it names no file");
    return { [dynamic ? "dynaFile" : "file"]: name, ...(dash && { sync: asBytes("off") }) };
  },
  create(values, module, context) {
    const { template = module.template, zipLevel } = values;
    const isTerminal = values.dynaFile === undefined && leadsToTerminal(values.file);
    const format = {
      render: rendererFor(context, template, isTerminal),
      isTerminal,
      defaults: module,
      zipLevel,
      gatherMs: zipLevel > 0 && !values.flushOnTXEnd ? values.flushInterval * 1000 : 0,
      suspendsForOne: !module["dynafile.doNotSuspend"],
    };
    return createFileOutput(values, format, context);
  },
});
