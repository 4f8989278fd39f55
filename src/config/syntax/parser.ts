/**
 * Reads the statements of one file, and reads on after an error.
 *
 * An error costs the statement that it is in. Whatever may have depended on a condition that could not be read is
 * wrapped in `neverRun`: it is still checked, but no action or `stop` ever becomes unconditional by mistake.
 */
import type { Condition } from "../../rules/model.js";
import type { Report, Source } from "../../support/diagnostic.js";
import { didYouMean } from "../../support/suggest.js";
import type { Continuations } from "./continuation.js";
import { parseForeach, parseIf } from "./heads.js";
import { INCLUDE_DIRECTIVE, takeAfterDirectives, takeDirectives } from "./inner-directives.js";
import * as legacy from "./legacy-lines.js";
import { Lexer } from "./lexer.js";
import { MAX_NESTING, MAX_SYNTAX_ERRORS } from "./limits.js";
import { parseElements, parseObject } from "./objects.js";
import * as is from "./patterns.js";
import { disableUnopenedBlock, seesUnfiltered, skipCondition } from "./recovery.js";
import { parseSimpleStatement } from "./simple-statements.js";
import { type Branch, type DirectiveNode, isStatement, type Node, neverRun, type ObjectNode } from "./tree.js";

export interface ParseContext {
  readonly report: Report;
  readonly baseDirectory: string;
  readonly continuations: Continuations;
  /** The nodes that an include statement stands for, at that depth of blocks. */
  include(node: ObjectNode | DirectiveNode, depth: number): Node[];
}

const RULESET = /ruleset\s*\(/iy;
const USERS = /(?:\*|\w[\w.-]*(?:,[ \t]*[\w.-]+)*)[ \t]*(?=[;#\n]|$)/y;

class Parser {
  private readonly lexer: Lexer;
  /** A statement that begins before this place shares a line with a faulty condition. */
  private taintedUntil = 0;
  /** Whether nothing but directives has come since the start of the file or the last include. */
  private atFileBoundary = true;
  /** The markers of the BSD-style blocks that are open. */
  private readonly bsdBlocks = new Set<string>();

  constructor(
    source: Source,
    private readonly context: ParseContext,
    private depth: number,
  ) {
    this.lexer = new Lexer(source, context.report, context.baseDirectory);
  }

  file(): Node[] {
    const nodes: Node[] = [];
    while (!this.lexer.done) {
      const brace = this.lexer.take("}");
      if (brace === undefined) {
        this.next(nodes);
        continue;
      }
      const opener = disableUnopenedBlock(this.lexer, nodes, brace.span.start);
      // If the stray brace cut a rule short, that rule's action may come after the brace.
      const cutsRule =
        this.lexer.lastErrorAt >= this.lexer.text.lastIndexOf("\n", brace.span.start) && seesUnfiltered(this.lexer);
      this.taintedUntil = this.lexer.lineEnd(cutsRule ? this.lexer.at : brace.span.start);
      this.lexer.error("this } closes no block", undefined, brace.span);
      if (opener) this.lexer.warn("left-out", "the statements from here to the stray } are left out", opener.span);
    }
    return nodes;
  }

  private next(nodes: Node[]): void {
    if (this.lexer.errors >= MAX_SYNTAX_ERRORS)
      this.lexer.abandon(`there are ${MAX_SYNTAX_ERRORS} syntax errors so far`);
    if (this.lexer.done) return;
    const doubtful = this.lexer.at < this.taintedUntil || this.bsdBlocks.size > 0;
    for (const node of this.statement(false)) {
      if (doubtful && isStatement(node)) nodes.push(neverRun([node], node.span));
      else if (!this.context.continuations.join(nodes, node)) nodes.push(node);
    }
  }

  private statement(afterFilter: boolean): Node[] {
    const { lexer } = this;
    if (lexer.sees(is.DIRECTIVE)) return this.directive();
    const continues = this.atFileBoundary && lexer.sees("&") ? lexer.nextSpan() : undefined;
    this.atFileBoundary = false;
    if (continues) return [this.context.continuations.add(neverRun(this.chain([]), continues))];
    if (lexer.sees(is.IF)) return this.ifChain();
    if (lexer.sees(is.FOREACH)) return this.loop();
    if (lexer.sees(is.PROPERTY_FILTER)) return this.filter(legacy.parsePropertyFilter);
    const action = this.action(afterFilter);
    if (action) return this.chain(action);
    if (lexer.sees(is.KNOWN_OBJECT) || lexer.sees(is.ANY_OBJECT)) return this.object();
    if (lexer.sees(is.SELECTOR)) return this.filter(legacy.parseSelector);
    return this.stray();
  }

  /** What may stand before and after `&`. Undefined if the next statement is something else. */
  private action(afterFilter: boolean): Node[] | undefined {
    const { lexer } = this;
    if (lexer.sees(/action\s*\(/iy)) return this.object();
    const discard = lexer.take(/~|:omdiscard:~?/iy);
    if (discard) return [{ kind: "stop", span: discard.span }];
    let node: Node | undefined;
    if (lexer.sees(is.SIMPLE_STATEMENT)) node = parseSimpleStatement(lexer);
    else if (lexer.sees(is.MARKED_ACTION) || (afterFilter && this.seesUsers())) node = legacy.parseLegacyAction(lexer);
    else return undefined;
    return node ? [node] : [];
  }

  private seesUsers(): boolean {
    const { lexer } = this;
    return lexer.sees(USERS) && !lexer.sees(is.ELSE) && !(lexer.startsLine && lexer.sees(is.SELECTOR));
  }

  private chain(nodes: Node[]): Node[] {
    while (takeAfterDirectives(this.lexer, /&/y, nodes)) {
      takeDirectives(this.lexer, nodes);
      const action = this.action(true);
      if (action) nodes.push(...action);
      else return [...nodes, ...this.faulty("expected an action after &")];
    }
    return nodes;
  }

  private directive(): Node[] {
    const includes = this.lexer.sees(INCLUDE_DIRECTIVE);
    const node = legacy.parseDirective(this.lexer);
    return includes ? this.include(node) : [node];
  }

  private include(node: ObjectNode | DirectiveNode): Node[] {
    this.atFileBoundary = true;
    return this.context.include(node, this.depth);
  }

  private object(): Node[] {
    const known = this.lexer.sees(is.KNOWN_OBJECT);
    const { node, enabled } = parseObject(this.lexer);
    const { text: keyword, span } = node.keyword;
    if (keyword === "include") return enabled && !node.faulty ? this.include(node) : [];
    if (keyword === "action") return enabled ? [node] : [];
    if (!known)
      this.lexer.error(
        `there is no ${keyword}() object`,
        didYouMean(keyword, ["action", "include", ...is.DECLARATIONS]),
        span,
      );
    if (keyword === "ruleset" && !this.lexer.sees("{") && !node.faulty) this.lexer.error("expected { after ruleset()");
    const body = this.lexer.sees("{") ? this.objectBody(keyword) : [];
    return enabled ? [{ ...node, body, faulty: node.faulty || !known }] : [];
  }

  private objectBody(keyword: string): Node[] {
    const { lexer } = this;
    if (keyword === "ruleset") return this.block();
    if (keyword === "template" || lexer.sees(/\{\s*(?:property|constant)\s*\(/iy)) return parseElements(lexer);
    const brace = lexer.nextSpan();
    if (is.DECLARATIONS.includes(keyword)) lexer.error(`${keyword}() takes no block`);
    return [neverRun(this.block(), brace)];
  }

  private nested(parse: () => Node[]): Node[] {
    if (this.depth >= MAX_NESTING) this.lexer.abandon(`blocks are nested more than ${MAX_NESTING} deep`);
    if (this.lexer.abandoned) return [];
    this.depth++;
    const nodes = parse();
    this.depth--;
    return nodes;
  }

  private block(): Node[] {
    return this.nested(() => {
      const { lexer } = this;
      const brace = lexer.expect("{", "{");
      const nodes: Node[] = [];
      while (!lexer.done && !lexer.sees("}") && !lexer.sees(RULESET)) this.next(nodes);
      this.atFileBoundary = false;
      if (!lexer.take("}")) {
        this.lexer.error("this { is never closed", undefined, brace.span);
        return nodes;
      }
      for (const node of nodes) {
        if (node.kind !== "object" || isStatement(node)) continue;
        this.lexer.error(
          `${node.keyword.text}() cannot stand inside a block`,
          "move it to the top level",
          node.keyword.span,
        );
      }
      return nodes;
    });
  }

  /** What a filter, `then`, `else` or `do` applies to. */
  private body(): Node[] {
    const { lexer } = this;
    const after = lexer.span(lexer.end);
    const directives: Node[] = [];
    takeDirectives(this.lexer, directives);
    if (lexer.sees(";")) return [...directives, ...this.faulty("expected an action")];
    if (lexer.sees("{")) return this.context.continuations.markBraced([...directives, ...this.block()]);
    if (lexer.done || lexer.sees("}") || lexer.sees(is.ELSE) || lexer.sees(is.DECLARATION)) {
      this.lexer.error("expected an action", undefined, after);
      return directives;
    }
    return [...directives, ...this.nested(() => this.statement(true))];
  }

  /** Goes past a condition whose error is reported, and reads what may be its body. */
  private orphanedBody(start: number): Node[] {
    const { lexer } = this;
    const { certain } = skipCondition(lexer, start);
    this.taintedUntil = lexer.lineEnd(Math.max(start, lexer.end - 1));
    if (lexer.done || lexer.sees("}") || lexer.sees(is.ELSE)) return [];
    if (lexer.sees("&")) return this.chain([]);
    if (certain) return this.body();
    if (!seesUnfiltered(lexer)) return [];
    lexer.warn("left-out", "this statement is left out, as it may belong to the faulty one above", lexer.nextSpan());
    return this.body();
  }

  private branch(parseCondition: (lexer: Lexer) => Condition): Branch {
    const start = this.lexer.at;
    const condition = this.lexer.attempt(() => parseCondition(this.lexer));
    const span = this.lexer.span(start, Math.max(this.lexer.end, start + 1));
    return { condition, body: condition ? this.body() : this.orphanedBody(start), span };
  }

  private filter(parseCondition: (lexer: Lexer) => Condition): Node[] {
    const branch = this.branch(parseCondition);
    return [{ kind: "rule", branches: [branch], otherwise: [], span: branch.span }];
  }

  /** A chain of `else if` is read in a loop, so it may be of any length. */
  private ifChain(): Node[] {
    const first = this.branch(parseIf);
    const branches = [first];
    const otherwise: Node[] = [];
    while (takeAfterDirectives(this.lexer, is.ELSE, (branches.at(-1) as Branch).body as Node[])) {
      if (!this.lexer.sees(is.IF)) return [{ kind: "rule", branches, otherwise: this.body(), span: first.span }];
      branches.push(this.branch(parseIf));
    }
    return [{ kind: "rule", branches, otherwise, span: first.span }];
  }

  private loop(): Node[] {
    const { lexer } = this;
    const start = lexer.at;
    const head = lexer.attempt(() => parseForeach(lexer));
    const span = lexer.span(start);
    return [head ? { kind: "loop", ...head, body: this.body(), span } : neverRun(this.orphanedBody(start), span)];
  }

  private faulty(message: string, hint?: string): Node[] {
    const span = this.lexer.nextSpan();
    this.lexer.error(message, hint);
    if (this.lexer.done || this.lexer.sees("}")) return [];
    const body = this.nested(() => this.orphanedBody(span.start));
    return [neverRun(takeAfterDirectives(this.lexer, is.ELSE, body) ? [...body, ...this.body()] : body, span)];
  }

  /** Something that begins no statement. */
  private stray(): Node[] {
    const { lexer } = this;
    const span = lexer.nextSpan();
    if (!lexer.startsLine && lexer.take(";")) {
      this.lexer.error("only set, reset, unset and call_indirect end with a semicolon", undefined, span);
      return [];
    }
    if (lexer.sees("{") || lexer.sees("&") || lexer.take(is.ELSE)) {
      const word = lexer.text.slice(span.start, span.end);
      this.lexer.error(
        word === "&" ? "this & follows no action" : `this ${word} follows no condition`,
        undefined,
        span,
      );
      return [neverRun(word === "&" ? this.chain([]) : this.body(), span)];
    }
    const bsd = lexer.startsLine && lexer.sees(/[!+-][\w*@+-]/y) ? lexer.take(is.BSD_BLOCK) : undefined;
    if (bsd === undefined) {
      const hint = didYouMean(lexer.text.slice(span.start, span.end), is.KEYWORDS);
      return this.faulty("expected a statement: a filter, an action, an object or a directive", hint);
    }
    this.lexer.report(legacy.describeBsdBlock(bsd));
    const marker = bsd.text.startsWith("!") ? "!" : "+";
    if (bsd.text.endsWith("*")) this.bsdBlocks.delete(marker);
    else this.bsdBlocks.add(marker);
    return [];
  }
}

export function parseSource(source: Source, context: ParseContext, depth: number): Node[] {
  return new Parser(source, context, depth).file();
}
