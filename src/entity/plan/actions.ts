// What a foreign key's referential action does. `changed` names the columns that change in the rows that it refers to,
// and is undefined if those rows are deleted.
import { changesReferrers, type ReferentialAction } from '../../model/catalogue.js';
import type { Cascade } from '../../model/entity-type.js';

export function actionOn({ key }: Cascade, changed: string[] | undefined): ReferentialAction {
  if (!changed) return key.onDelete;
  return key.referencedColumns.some((name) => changed.includes(name)) ? key.onUpdate : 'no action';
}

/** The cascades that then write to their referring rows. */
export function setOff(cascades: Cascade[], changed: string[] | undefined): Cascade[] {
  return cascades.filter((cascade) => changesReferrers(actionOn(cascade, changed)));
}

/** The columns that the action changes in the referring rows in turn; undefined if it deletes them. */
export function changedBy({ key }: Cascade, changed: string[] | undefined): string[] | undefined {
  return !changed && key.onDelete === 'cascade' ? undefined : key.columns;
}
