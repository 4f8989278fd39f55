import { type Code, js, Scope } from "../codegen/code.js";
import { asBytes, type Bytes, encodeUtf8 } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import type { Environment, Template, TemplateOptions } from "../module/context.js";
import { didYouMean } from "../support/suggest.js";
import { BUILT_IN_TEMPLATE_NAMES, builtInTemplate } from "./built-in.js";
import { readerOfFields } from "./fields.js";
import { memoized } from "./memo.js";
import type { TemplateDefinition } from "./model.js";
import { objectTerms } from "./objects.js";
import { joinTerms, pieceOf, type Term, withWiderTables } from "./pieces.js";
import { PROPERTY_NAMES, resolveProperty, type Site } from "./properties.js";
import { ESCAPINGS } from "./transforms.js";

function unknown(kind: string, name: string, candidates: Iterable<string>): Error {
  const hint = didYouMean(name, candidates);
  return new Error(`there is no ${kind} "${name}"${hint === undefined ? "" : `; ${hint}`}`);
}

function constantPrefixOf(terms: readonly Term[]): Bytes {
  const end = terms.findIndex((term) => typeof term !== "string");
  return asBytes((end < 0 ? terms : terms.slice(0, end)).join(""));
}

/** Compiles each template to one JavaScript function, when it is first asked for. */
export class TemplateCatalog {
  private readonly compiled = new Map<string, Template>();
  private readonly recurring = new Map<string, Template>();

  constructor(
    private readonly definitions: ReadonlyMap<string, TemplateDefinition>,
    private readonly environment: Environment,
  ) {}

  /** A template of the config, or else a built-in one. Throws if there is neither. */
  get(name: string, options: TemplateOptions = {}): Template {
    if (options.escape !== undefined) return this.compile(name, options);
    const compiled = options.recurring ? this.recurring : this.compiled;
    const template = compiled.get(name) ?? this.compile(name, options);
    compiled.set(name, template);
    return template;
  }

  /** Reads a property or variable. Throws if there is none of that name. */
  property(name: string): (message: Message) => Bytes {
    const property = resolveProperty(encodeUtf8(name));
    if (property === undefined) throw unknown("property", name, PROPERTY_NAMES);
    const site = this.newSite();
    return build(site, property.text(site));
  }

  private compile(name: string, options: TemplateOptions): Template {
    const definition = this.definitions.get(name) ?? builtInTemplate(name);
    if (definition === undefined) {
      throw unknown("template", name, [...this.definitions.keys(), ...BUILT_IN_TEMPLATE_NAMES]);
    }
    const { parts, object, escaping, caseSensitive = false } = definition;
    const site = { ...this.newSite(), caseSensitive, escape: options.escape ?? ESCAPINGS[escaping] };
    const terms = object ? objectTerms(parts, object, site) : parts.flatMap((part) => pieceOf(part, site).terms);
    const text = options.recurring ? memoized(terms, site) : joinTerms(withWiderTables(terms, site));
    const fieldReader = () =>
      readerOfFields(parts, (part) => {
        const own = { ...this.newSite(), caseSensitive, escape: undefined };
        return build(own, joinTerms(pieceOf(part, own).terms));
      });
    return { name, escaping, constantPrefix: constantPrefixOf(terms), render: build(site, text), fieldReader };
  }

  private newSite(): Site {
    const scope = new Scope();
    return { scope, message: scope.name("message"), environment: this.environment };
  }
}

function build({ scope, message }: Site, text: Code): (message: Message) => Bytes {
  return scope.build(js`return (${message}) => ${text};`);
}
