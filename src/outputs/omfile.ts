import { asBytes, type Bytes } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import { type CheckContext, defineOutput, type Problem } from "../module/declaration.js";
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

/** module() sets these for all actions, and action() for one. */
const common = {
  addLF: p.flag({ help: "Ends each record with a line feed if the template has not. Off if unset." }),
  followSymlinks: p.flag({
    help: 'Writes to a file that is a symbolic link. On if unset, unless compatibility.defaults.secure is "strict".',
  }),
  "dynafile.dangerousPermitPathEscape": p.flag({
    help: "Lets `..` from a message lead out of the template's folder, so that senders can write to any file. Off if unset.",
  }),
};

const moduleParameters = {
  template: p.template({ default: "RSYSLOG_FileFormat", help: "The template of the actions that name none." }),
  ...creationParameters(false),
  ...common,
  "dynafile.restrictTemplateType": p.flag({
    default: false,
    help: "Takes only templates of type string and list for dynaFile.",
  }),
  "dynafile.doNotSuspend": p.flag({
    default: true,
    help: "A dynamic file that cannot be opened fails alone. With off, it suspends its action.",
  }),
  "compression.driver": p.choice("zlib")({ default: "zlib", help: "How zipLevel compresses." }),
  "compression.zstd.workers": p.noEffect("Files are compressed with zlib only."),
};

const parameters = {
  ...fileParameters(true),
  ...common,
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

type Values = p.Values<typeof parameters>;
type ModuleValues = p.Values<typeof moduleParameters>;

function* checkTemplates(values: Values, module: ModuleValues, context: CheckContext): Iterable<Problem> {
  if (
    (values.addLF ?? module.addLF) === undefined &&
    !context.templateShape(values.template ?? module.template)?.endsLine
  ) {
    const message = 'omfile adds no line feed after a template that lacks one; addLF="on" does, as 8.2608 by default';
    yield { severity: "changed", parameter: "template", message };
  }
  const name = values.dynaFile === undefined ? undefined : context.templateShape(values.dynaFile);
  if (name && module["dynafile.restrictTemplateType"] && name.type !== "string" && name.type !== "list") {
    yield { parameter: "dynaFile", message: `dynafile.restrictTemplateType rules out a template of type ${name.type}` };
  }
  if (name?.securesPaths === false && context.globals["compatibility.defaults.secure"] === "warn") {
    const message = "a property of this template lacks secpath-replace, so a slash in it makes a folder";
    yield { severity: "warning", parameter: "dynaFile", message };
  }
}

function endingLines(render: (message: Message) => Bytes): (message: Message) => Bytes {
  return (message) => {
    const text = render(message);
    return text.endsWith("\n") ? text : asBytes(`${text}\n`);
  };
}

export default defineOutput({
  name: "omfile",
  help: "Appends messages to files and terminals.",
  moduleParameters,
  parameters,
  *check(values, module, context) {
    yield* checkFileValues(values);
    yield* checkTemplates(values, module, context);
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
    const render = rendererFor(context, template, isTerminal);
    const format = {
      render: (values.addLF ?? module.addLF) ? endingLines(render) : render,
      followsLinks: values.followSymlinks ?? module.followSymlinks,
      mayLeaveFolder: values["dynafile.dangerousPermitPathEscape"] ?? module["dynafile.dangerousPermitPathEscape"],
      isTerminal,
      defaults: module,
      zipLevel,
      gatherMs: zipLevel > 0 && !values.flushOnTXEnd ? values.flushInterval * 1000 : 0,
      suspendsForOne: !module["dynafile.doNotSuspend"],
    };
    return createFileOutput(values, format, context);
  },
});
