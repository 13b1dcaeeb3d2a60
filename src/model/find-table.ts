import { type ListedTable, type OtherRelation, qualifiedName, type TableName } from './catalogue.js';
import type { EntityConfig } from './file/config.js';
import { matching, nearest, splitTableName } from './names.js';

function candidates<Item extends TableName & { unqualified: boolean }>(
  items: Item[],
  schema: string | undefined,
  name: string,
): Item[] {
  const inSchema = schema === undefined ? items : matching(items, (item) => item.schema, schema);
  const named = matching(inSchema, (item) => item.name, name);
  const preferred = schema === undefined ? named.filter((item) => item.unqualified) : [];
  return preferred.length === 1 ? preferred : named;
}

/** The one table that a name means, or a sentence that says why there is none. */
export function findTable(
  tables: ListedTable[],
  wanted: EntityConfig['table'],
  others: OtherRelation[] = [],
): ListedTable | string {
  const { schema, name } = typeof wanted === 'string' ? splitTableName(wanted) : wanted;
  const named = candidates(tables, schema, name);
  const [found] = named;
  const written = schema === undefined ? name : `${schema}.${name}`;
  if (!found) {
    const [other] = candidates(others, schema, name);
    if (other)
      return `${qualifiedName(other)} is ${other.kind}, which is not supported. Name the table that stores the rows.`;
    const known = tables.map((table) => (schema === undefined ? table.name : qualifiedName(table)));
    return `the database has no table "${written}".${nearest(written, known)}`;
  }
  if (named.length > 1)
    return `"${written}" could be ${named.map(qualifiedName).join(' or ')}. Write schema and name as the database does.`;
  if (schema === undefined && found.needsSchema) {
    return `the schema that the database URL names has no table "${name}". Write ${qualifiedName(found)} if that one is meant.`;
  }
  if (found.heirs.length === 0) return found;
  return `${found.heirs.slice(0, 3).join(', ')} inherits from ${qualifiedName(found)}. Table inheritance is not supported, since a key can then name several rows. Declarative partitions are.`;
}
