/** The ratelimit() objects of a config, and what uses them. After any error here, messages pass rather than stop. */
import { resolve } from "node:path";
import type { Parameters } from "../module/parameters.js";
import {
  inlinePolicy,
  type Policy,
  type PolicyTexts,
  policyOf,
  problemWithUse,
  type RateLimitDefinition,
  type RateLimitValues,
  readPolicyTexts,
  type Use,
} from "../ratelimit/policy.js";
import type { Report, Span } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import { didYouMean } from "../support/suggest.js";
import { prefetched } from "../system/prefetch.js";
import type { Draft } from "./draft.js";
import type { Setting } from "./settings.js";

interface Entry extends RateLimitDefinition {
  readonly uses: Set<Use>;
  /** The policy files could not be used, so it is unknown which uses the policy allows. */
  readonly isFaulty: boolean;
}

export class RateLimits {
  private readonly entries: ReadonlyMap<string, Entry>;

  constructor(
    private readonly draft: Draft,
    private readonly report: Report,
  ) {
    this.entries = new Map(
      draft.objects.ratelimit.all.map(({ span, ...values }) => [values.name, this.load(values, span)]),
    );
  }

  get definitions(): RateLimitDefinition[] {
    return [...this.entries.values()];
  }

  /** The name that the setting gives, or undefined, and reported, if there is no limit of that name for this use. */
  use({ value, span }: Setting, use: Use): string | undefined {
    const name = String(value);
    const entry = this.entries.get(name);
    const refuse = (message: string, hint?: string): undefined =>
      void this.report({ severity: "error", code: "bad-ratelimit", message, span, hint });
    if (!entry) return refuse(`there is no ratelimit "${name}"`, didYouMean(name, this.entries.keys()));
    const problem = entry.isFaulty ? undefined : problemWithUse(entry.policy, use);
    if (problem !== undefined) return refuse(problem);
    entry.uses.add(use);
    return name;
  }

  /**
   * Resolves a module's own parameter `name`, such as rateLimit.name. If it names a valid limit, the module's
   * rateLimit.interval is set to 0.
   */
  resolve(name: string, spec: Parameters, settings: Map<string, Setting>): void {
    const setting = settings.get(name) as Setting;
    const value = this.use(setting, "module");
    settings.set(name, { ...setting, value });
    const plain = (spelling: string): string => spelling.toLowerCase().replaceAll(".", "");
    const interval = Object.keys(spec).find((other) => plain(other) === plain(name).replace(/name$/, "interval"));
    if (value === undefined || interval === undefined) return;
    const given = settings.get(interval);
    if (given?.value) {
      const message = `${interval} is not used, as there is a ${name}`;
      this.report({ severity: "warning", code: "bad-settings", message, span: given.span });
    }
    settings.set(interval, { value: 0, span: setting.span });
  }

  private load(given: RateLimitValues, span: Span): Entry {
    const { baseDirectory, templates } = this.draft;
    const absolute = (path: string | undefined): string | undefined => path && resolve(baseDirectory, path);
    const values = { ...given, policy: absolute(given.policy), perSourcePolicy: absolute(given.perSourcePolicy) };
    const hasFiles = values.policy !== undefined || values.perSourcePolicy !== undefined;
    const warn = (message: string): void => this.report({ severity: "warning", code: "bad-settings", message, span });
    if (values.policyWatch && !hasFiles) warn("policyWatch has no effect without a policy file");
    if (values.perSourcePolicy !== undefined && !values.perSource)
      warn('perSourcePolicy has no effect without perSource="on"');
    let texts: PolicyTexts | undefined;
    let policy: Policy | undefined;
    try {
      texts = hasFiles ? prefetched(`ratelimit ${values.name}`, () => readPolicyTexts(values)) : [undefined, undefined];
      const read = policyOf(values, texts);
      const key = read.perSource?.keyTemplate;
      if (key !== undefined) this.draft.templatesOfPolicies.add(key);
      if (key === undefined || templates.require(key, span)) policy = read;
    } catch (error) {
      const message = `the policy of "${values.name}" cannot be used: ${describeError(error)}`;
      this.report({ severity: "error", code: "bad-ratelimit", message, span });
    }
    return { values, texts, policy: policy ?? inlinePolicy(values), uses: new Set(), isFaulty: policy === undefined };
  }
}
