// Finds where a model and its tables can lose or expose data. Each case may be intended, so all are only advice.
import { advice, type Finding } from '../../dialects/finding.js';
import { type Catalogue, changesReferrers, type ForeignKey, qualifiedName } from '../../model/catalogue.js';
import { allTypes, type EntityType, lineage, type Model, names, subtree } from '../../model/entity-type.js';
import { groupBy, itemAt } from '../../support/lists.js';
import { hintFor, looksSecret, typeColumnFor } from '../init/name-hints.js';
import { Ownership } from '../init/ownership.js';

const rootOf = (type: EntityType): EntityType => itemAt(lineage(type), 0);

/** Describes what deleting a row of this type does to rows outside its entity. */
function cascadeRisks(type: EntityType, types: EntityType[], catalogue: Catalogue): string[] {
  if (type.softDelete) return [];
  const reach = (key: ForeignKey): string | undefined => {
    const places = types.filter(({ table }) => table.id === key.tableId);
    if (places.length === 0) return 'outside the model';
    const linked = type.children.filter(({ link }) => link?.key === key);
    if (linked.length === 1 && linked.some(({ where }) => where.size > 0)) return 'that its "where" leaves out';
    if (linked.length > 0 || type.link?.key === key) return undefined;
    const other =
      places.some((place) => rootOf(place) !== rootOf(type) || !place.link) &&
      !(type.link && places.includes(rootOf(type)));
    return other ? 'of other entities' : undefined;
  };
  const effects = catalogue.foreignKeys
    .filter((key) => key.referencedTableId === type.table.id && key.enforced && changesReferrers(key.onDelete))
    .flatMap((key) => {
      const [rows, table] = [reach(key), catalogue.tables.find(({ id }) => id === key.tableId)];
      if (!rows || !table) return [];
      const effect = `${key.onDelete === 'cascade' ? 'deletes' : 'changes'} rows ${rows}`;
      return [{ effect, through: `${table.name} (${key.columns.join(', ')})` }];
    });
  return [...groupBy(effects, ({ effect }) => effect)].map(
    ([effect, keys]) =>
      `Deleting a row of ${type.id} also ${effect}, which its user has not seen: ${keys.map(({ through }) => through).join(', ')}. Make them children, or take the action off the foreign key.`,
  );
}

function linkRisks(type: EntityType, ownership: Ownership): string[] {
  const { link, table } = type;
  if (!link) return [];
  if (link.key?.enforced) {
    const inside = new Set(subtree(rootOf(type)).map((each) => each.table.id));
    const owner = link.viaParent ? undefined : ownership.likelierOwner(table, link.key, inside);
    if (owner === undefined) return [];
    return [
      `The rows of ${type.id} seem to belong to ${owner}, which loses them when a row of ${link.parent.id} is deleted. Take the child out of the model.`,
    ];
  }
  const [from, to] = link.viaParent ? [link.parent, type] : [type, link.parent];
  const columns = names(link.pairs.map((pair) => (link.viaParent ? pair.referenced : pair.own)));
  const subject = `${qualifiedName(from.table)} (${columns.join(', ')})`;
  const typeColumn = columns.map((name) => typeColumnFor(name, names(from.table.columns))).find(Boolean);
  if (typeColumn !== undefined && !names([...from.where.keys()]).includes(typeColumn)) {
    return [
      `${subject} seems to refer to several tables, so other tables' rows are shown in ${type.id} and deleted with it. Add where: { ${typeColumn}: VALUE } to ${from.id}.`,
    ];
  }
  if (from.where.size > 0) return [];
  return [
    `${subject} is not a foreign key to ${to.table.name} that the database enforces. If it can hold anything else, ${type.id} shows and deletes the wrong rows.`,
  ];
}

function keyRisks(type: EntityType, ownership: Ownership): string[] {
  const surrogate = ownership.surrogate(type.table, names(type.key));
  // Only a row in a collection is replaced by an edit of its key.
  if (surrogate === undefined || !type.link || type.one) return [];
  return [
    `The key of ${type.id} is (${names(type.key).join(', ')}), but other tables refer to ${surrogate}. An edit of the key deletes the row and inserts another, with all that a delete sets off. Add key: [${surrogate}] to ${type.id}.`,
  ];
}

function columnRisks(type: EntityType): string[] {
  const settled = names([...type.key, ...type.where.keys(), ...type.maintained.keys()]);
  const counted = [...type.maintained.values()].includes('counter');
  const risks = type.table.columns.flatMap((column) => {
    const subject = `${qualifiedName(type.table)}.${column.name}`;
    const role = settled.includes(column.name) ? undefined : hintFor(column)?.role;
    if (role === 'counter' && !counted) {
      return `${subject} looks like an ORM's version column. A save leaves it as it is, so the ORM's stale copy can overwrite the save. Add maintained: { ${column.name}: counter } to ${type.id}.`;
    }
    if (role === 'softDelete' && !type.softDelete) {
      return `${subject} seems to mark deleted rows. The service shows them, and deletes for good. Add softDelete: ${column.name} to ${type.id}.`;
    }
    return [];
  });
  const secrets = names(type.columns.filter((column) => looksSecret(column) && !type.key.includes(column))).join(', ');
  if (secrets) risks.push(`${type.id} serves columns that are named like secrets. Add hidden: [${secrets}].`);
  return risks;
}

function policyRisks({ table }: EntityType): string[] {
  if (!table.rowSecurity) return [];
  const policies = table.rowSecurity.policies.join(', ') || 'no policy, so no rows';
  return [
    `Row security limits the account on ${qualifiedName(table)} (${policies}). Rows that it hides are not locked or shown, yet a cascade deletes them.`,
  ];
}

export function dataRisks(model: Model, catalogue: Catalogue): Finding[] {
  const types = allTypes(model);
  const ownership = new Ownership(catalogue);
  return types
    .flatMap((type) => [
      ...cascadeRisks(type, types, catalogue),
      ...linkRisks(type, ownership),
      ...keyRisks(type, ownership),
      ...columnRisks(type),
      ...policyRisks(type),
    ])
    .map((problem) => advice(problem));
}
