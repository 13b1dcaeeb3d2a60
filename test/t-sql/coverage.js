import { readdirSync, readFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import ts from 'typescript';

// Finds every literal in the built product that is part of some T-SQL. Each must have been evaluated while the corpus
// was gathered, and its text must stand in a piece. So a new builder, or a new branch of one, fails until it is added.

const root = new URL('../../', import.meta.url);

/** These never talk to SQL Server. */
const ELSEWHERE = /^(dialects\/postgres|embedded|client|console|element|http)\//;

/** A word of SQL, which the product writes in capitals. */
const KEYWORD =
  /\b(SELECT|INSERT|UPDATE|DELETE|MERGE|FROM|WHERE|JOIN|ON|AND|OR|AS|IS|IN|SET|CASE|CAST|ORDER BY|OFFSET|COLLATE|CREATE|ALTER|DROP|GRANT|EXEC|DECLARE|BEGIN|COMMIT|ROLLBACK)\b/;

/** In these files any word in capitals counts, and any template. */
const BUILDERS =
  /^dialects\/.*(statements?|-sql|catalogue.*|column-types|row-source|quote|batch|diagnose|trigger|hints)\.js$/;

/** Where a sentence goes on as a statement for the user to run. */
const STATEMENT = /\b(ALTER [A-Z]{4,}|CREATE [A-Z]{4,}|DROP [A-Z]{4,}|GRANT [A-Z]{4,}|EXEC )/;

/** Templates among the builders whose result is no part of a statement's text. */
const NOT_SQL = ['`entity-lock:${', '`path:${'];

function isSentence(node) {
  if (!node) return false;
  if (node.parent && ts.isCallExpression(node.parent) && /^(fault|advice)$/.test(node.parent.expression.getText()))
    return node.parent.arguments[0] === node;
  if (ts.isNewExpression(node)) return /Error$/.test(node.expression.getText());
  return (ts.isPropertyAssignment(node) && /^(problem|because)$/.test(node.name.getText())) || isSentence(node.parent);
}

/** It is what some text is compared with, or part of a regular expression. */
function isPattern({ parent }) {
  if (ts.isTaggedTemplateExpression(parent)) return parent.tag.getText() === 'String.raw';
  if (ts.isBinaryExpression(parent)) return /^[!=]==$/.test(parent.operatorToken.getText());
  return ts.isCallExpression(parent) && /\.(includes|startsWith|endsWith)$/.test(parent.expression.getText());
}

/** A literal's fixed texts that belong to SQL. None if it has nothing to do with SQL. */
function sqlTextsOf(node, file) {
  const template = ts.isTemplateExpression(node);
  if (!template && !ts.isStringLiteralLike(node)) return undefined;
  if (isPattern(node) || NOT_SQL.some((start) => node.getText().startsWith(start))) return undefined;
  const whole = template
    ? [node.head, ...node.templateSpans.map((span) => span.literal)].map(({ text }) => text).join('\0')
    : node.text;
  const start = isSentence(node) || /^[A-Z]?[a-z]+ [a-z]+ /.test(whole) ? whole.search(STATEMENT) : 0;
  const counts = KEYWORD.test(whole) || (BUILDERS.test(file) && (template || /[A-Z]{2}/.test(whole)));
  // A lease statement turns $1 into a parameter's name.
  return counts && start >= 0 ? whole.slice(start).split(/\0|\$\d*/) : undefined;
}

function literalsOf(file) {
  const url = new URL(`dist/${file}`, root);
  const source = ts.createSourceFile(file, readFileSync(url, 'utf8'), ts.ScriptTarget.Latest, true);
  const literals = [];
  (function visit(node) {
    const texts = sqlTextsOf(node, file);
    if (texts) literals.push({ file, url: url.href, offset: node.getStart(), code: node.getText(), texts });
    ts.forEachChild(node, visit);
  })(source);
  return literals;
}

function wasEvaluated({ url, offset }, scripts) {
  const ranges = scripts.find((script) => script.url === url)?.functions.flatMap((each) => each.ranges) ?? [];
  const around = ranges.filter(({ startOffset, endOffset }) => startOffset <= offset && offset < endOffset);
  const innermost = around.sort((a, b) => a.endOffset - a.startOffset - (b.endOffset - b.startOffset))[0];
  return innermost?.count > 0;
}

function standsIn(piece, texts) {
  let at = 0;
  return texts.every((text) => (at = piece.text.indexOf(text, at)) >= 0);
}

/**
 * Call it before the product is loaded.
 * @returns A function that ends the count. It gives each literal, with its `fault` in a list of pieces.
 */
export async function startCoverage() {
  const session = new Session();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  return async () => {
    const { result: scripts } = await session.post('Profiler.takePreciseCoverage');
    session.disconnect();
    // By src/, since dist/ keeps the output of files that are gone.
    const files = readdirSync(new URL('src', root), { recursive: true })
      .map((file) => file.replaceAll('\\', '/'))
      .filter((file) => /(?<!\.d)\.ts$/.test(file) && !ELSEWHERE.test(file));
    return files
      .flatMap((file) => literalsOf(file.replace(/ts$/, 'js')))
      .map((literal) => ({
        text: `dist/${literal.file}: ${literal.code}`,
        faultIn(pieces) {
          if (!wasEvaluated(literal, scripts)) return 'No part of the corpus reaches this SQL.';
          return pieces.some((piece) => standsIn(piece, literal.texts)) ? undefined : 'This SQL is in no piece.';
        },
      }));
  };
}
