/** Written so that a program compiles even if its TypeScript library does not know `Symbol.asyncDispose`. */
type DisposeKey = SymbolConstructor extends { readonly asyncDispose: infer Key extends symbol } ? Key : never;

/** What `await using` needs. */
export type Disposing = { [Key in DisposeKey]: () => Promise<void> };
