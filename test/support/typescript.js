import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const root = fileURLToPath(new URL('../..', import.meta.url));

/**
 * Compiles under `strict`, against the built package.
 * @param sources Texts by file name from the checkout's root. They need not be on the disk.
 * @returns `errors`, as the compiler prints them, and `exportsOf`, which gives the names that a file exports.
 */
export function compile(sources, settings = {}) {
  const options = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2023.d.ts'],
    types: ['node'],
    ...settings,
  };
  const texts = new Map(Object.entries(sources).map(([name, text]) => [ts.sys.resolvePath(root + name), text]));
  const folders = new Set([...texts.keys()].map(dirname));
  const host = {
    ...ts.createCompilerHost(options),
    getCurrentDirectory: () => root,
    directoryExists: (name) => folders.has(ts.sys.resolvePath(name)) || ts.sys.directoryExists(name),
    fileExists: (name) => texts.has(ts.sys.resolvePath(name)) || ts.sys.fileExists(name),
    readFile: (name) => texts.get(ts.sys.resolvePath(name)) ?? ts.sys.readFile(name),
    getSourceFile: (name, version) => ts.createSourceFile(name, host.readFile(name), version),
    jsDocParsingMode: ts.JSDocParsingMode.ParseForTypeErrors,
  };
  const program = ts.createProgram([...texts.keys()], options, host);
  const checker = program.getTypeChecker();
  const moduleOf = (name) => checker.getSymbolAtLocation(program.getSourceFile(root + name));
  return {
    errors: ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host),
    exportsOf: (name) => checker.getExportsOfModule(moduleOf(name)).map((symbol) => symbol.name),
  };
}

export const typeErrors = (sources, settings) => compile(sources, settings).errors;

export function withoutTypes(code) {
  const compilerOptions = { target: ts.ScriptTarget.ES2023, module: ts.ModuleKind.ESNext };
  return ts.transpileModule(code, { compilerOptions }).outputText;
}
