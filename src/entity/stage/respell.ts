import { pointerTo } from '../../api/error.js';
import { failedWith } from '../../database/database-error.js';
import type { Column, EntityType } from '../../model/entity-type.js';
import type { Cell } from '../../model/values/codec.js';
import { itemAt } from '../../support/lists.js';
import type { Work } from '../work.js';

/**
 * Asks the database how it would store a value of a `respelled` type. Any statement fails on text that the type cannot
 * read, without saying which value it was. So this must come before any other statement with that value.
 *
 * All statements of a round trip fail with the same error, in their order. The first to see it is the one that caused it.
 */
export function respell(work: Work, column: Column, text: string, pointer: string): Promise<Cell | undefined> {
  return work.transaction.execute(work.statements.convert(column, text)).then(
    ({ rows }) => rows[0]?.[0],
    (error: unknown) => {
      if (failedWith(error, 'invalid')) error.pointer ??= pointer;
      throw error;
    },
  );
}

/** The same for each part of a key that needs it. `pointer` leads to the key's row. */
export function respellKey(work: Work, type: EntityType, key: string[], pointer: string): Promise<unknown>[] {
  return type.key.flatMap((column, at) =>
    column.codec.respelled ? [respell(work, column, itemAt(key, at), pointerTo(pointer, column.name))] : [],
  );
}
