/**
 * rsyslog reads an included file as if it stood in place of the include, so an `&` may continue an action of another
 * file. Each file is parsed by itself here, and such an `&` is joined to its action afterwards.
 */
import type { Report } from "../../support/diagnostic.js";
import { isStatement, type Node, type RuleNode } from "./tree.js";

export class Continuations {
  /** Each stands for an `&` and its actions, and never runs unless it is joined. */
  private readonly open = new Set<RuleNode>();
  private readonly braced = new WeakSet<readonly Node[]>();

  add(node: RuleNode): RuleNode {
    this.open.add(node);
    return node;
  }

  /** No `&` continues a body in braces. */
  markBraced(body: Node[]): Node[] {
    this.braced.add(body);
    return body;
  }

  /** If `node` is a continuation and `nodes` end with an action, puts it behind that action, under the same filter. */
  join(nodes: Node[], node: Node): boolean {
    if (node.kind !== "rule" || !this.open.has(node)) return false;
    const chain = this.lastChain(nodes);
    chain?.push(...node.branches.flatMap(({ body }) => body));
    return chain !== undefined && this.open.delete(node);
  }

  reportUnjoined(report: Report): void {
    for (const { span } of this.open)
      report({ severity: "error", code: "syntax", message: "this & follows no action", span });
    this.open.clear();
  }

  private lastChain(nodes: readonly Node[]): Node[] | undefined {
    const last = nodes.findLast((node) => node.kind !== "directive");
    if (last === undefined || !isStatement(last) || this.braced.has(nodes)) return undefined;
    if (last.kind === "loop") return this.lastChain(last.body);
    if (last.kind !== "rule") return nodes as Node[];
    const hasElse = last.otherwise.length > 0 || this.braced.has(last.otherwise);
    return this.lastChain(hasElse ? last.otherwise : (last.branches.at(-1)?.body ?? []));
  }
}
