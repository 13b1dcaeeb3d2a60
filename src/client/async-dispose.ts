/// <reference lib="esnext.disposable" />

/** Where a browser lacks the symbol, this is the one that Babel and esbuild compile `await using` to look for. */
export const asyncDispose: typeof Symbol.asyncDispose =
  Symbol.asyncDispose ?? (Symbol.for('Symbol.asyncDispose') as never);
