import { addFilledColumns, claimName } from './build-filled-columns.js';
import { LinkBuilder, sameColumns } from './build-link.js';
import { buildList } from './build-list.js';
import { addRelations } from './build-relations.js';
import { TargetBuilder } from './build-targets.js';
import { type Catalogue, keyIndex, type Obstacle, qualifiedName, type Table } from '../catalogue.js';
import { type ChildConfig, type ModelSource, type Place, readConfig } from '../file/config.js';
import { type Column, type EntityType, lineage, type Model, names, plainType, subtree } from '../entity-type.js';
import { findTable } from '../find-table.js';
import { ModelNames } from './model-names.js';
import { loosely } from '../values/loose.js';

/** Joins a model with the catalogue. @throws SetupError naming the place of the first mistake. */
export async function buildModel(source: ModelSource, catalogue: Catalogue): Promise<Model> {
  const named = new ModelNames(source);
  const builder = new ModelBuilder(named, catalogue);
  const { entities, context = {}, resources = [] } = readConfig(source);
  const roots = new Map<string, EntityType>();
  for (const [name, config] of Object.entries(entities)) {
    roots.set(name, await builder.build(name, config, ['entities', name]));
  }
  resources.forEach((name, at) => {
    if (roots.has(name)) throw named.mistake(['resources', at], `"${name}" is an entity type. Choose another name.`);
  });
  const settings = { context: contextOf(context, catalogue, named), resources: new Set(resources) };
  const types = [...roots.values()].flatMap(subtree);
  const tableIds = await addRelations(types, catalogue);
  const targets = new TargetBuilder(types, catalogue, named);
  for (const referring of builder.referring) await targets.add(...referring);
  for (const { targets } of types) for (const { type } of [...targets.values()].flat()) tableIds.add(type.table.id);
  return Object.assign(roots, settings, { tableIds: [...tableIds].sort() });
}

function contextOf(given: Record<string, string>, catalogue: Catalogue, named: ModelNames): Model['context'] {
  const context = new Map<string, string | null>();
  for (const [name, source] of Object.entries(given)) {
    const why = /^entity_lock\./i.test(name) ? "is the service's own" : catalogue.whyNotInContext(name);
    if (why) throw named.mistake(['context', name], `"${name}" ${why}.`);
    context.set(name, source === 'user' ? null : claimName(source));
  }
  return context;
}

/** Whether no row can meet the `where` of both. */
function exclusive(a: EntityType, b: EntityType): boolean {
  return [...a.where].some(([{ name, codec }, own]) =>
    [...b.where].some(([column, other]) => {
      if (column.name !== name || own === other) return false;
      return own === null || other === null || codec.canonical || loosely(codec, own) !== loosely(codec, other);
    }),
  );
}

function inWords(name: string, { cause, remedy }: Obstacle, otherWay = ''): string {
  return [`${name} ${cause}.`, otherWay, remedy && `This mends it: ${remedy}`].filter(Boolean).join(' ');
}

class ModelBuilder {
  /** The places that have `references`, whose targets may come later in the model. */
  readonly referring: Parameters<TargetBuilder['add']>[] = [];
  private readonly built: EntityType[] = [];
  private readonly links: LinkBuilder;

  constructor(
    private readonly named: ModelNames,
    private readonly catalogue: Catalogue,
  ) {
    this.links = new LinkBuilder(named, catalogue.foreignKeys);
  }

  async build(name: string, config: ChildConfig, place: Place, parent?: EntityType): Promise<EntityType> {
    const { named } = this;
    const table = await this.table(config, [...place, 'table']);
    if (table.obstacle) throw named.mistake([...place, 'table'], inWords(qualifiedName(table), table.obstacle));
    const hidden = named.columns(table, config.hidden, [...place, 'hidden']);
    const readOnly = named.columns(table, config.readOnly, [...place, 'readOnly']);
    const columns = table.columns
      .filter((column) => !hidden.includes(column))
      .map((column, position): Column => ({ ...column, position, readOnly: readOnly.includes(column) }));
    const type = plainType(name, table, columns, parent);
    type.one = Boolean(config.one || config.parentForeignKey?.length);
    this.addKey(type, config, place);
    type.unique = (config.unique ?? []).map((rule, at) =>
      this.comparable(type, rule, [...place, 'unique', at], 'a unique rule'),
    );
    addFilledColumns(type, config, place, named);
    if (config.list) type.list = buildList(type, config.list, [...place, 'list'], named);
    if (config.references) this.referring.push([type, config.references, [...place, 'references']]);
    this.requireUsable(type, place);
    this.requireOwnRows(type, parent, place);
    if (parent) type.link = this.links.build(type, parent, config, place);
    this.built.push(type);
    for (const [childName, child] of Object.entries(config.children ?? {})) {
      const childPlace = [...place, 'children', childName];
      if (type.columnsByName.has(childName)) {
        throw named.mistake(childPlace, `${table.name} has a column "${childName}". Give the child another name.`);
      }
      type.children.push(await this.build(childName, child, childPlace, type));
    }
    return type;
  }

  private async table(config: ChildConfig, place: Place): Promise<Table> {
    const listed = findTable(this.catalogue.tables, config.table, this.catalogue.others);
    if (typeof listed === 'string') throw this.named.mistake(place, listed);
    return this.built.find(({ table }) => table.id === listed.id)?.table ?? this.catalogue.describe(listed);
  }

  private addKey(type: EntityType, config: ChildConfig, place: Place): void {
    const { table } = type;
    if (config.key?.length) {
      type.key = this.comparable(type, config.key, [...place, 'key'], 'the key');
      const onKey = table.indexes.filter(({ columns }) => sameColumns(columns.map(String), names(type.key)));
      type.keyIndex = keyIndex({ ...table, indexes: onKey })?.name;
      return;
    }
    const index = keyIndex(table);
    if (!index) {
      throw this.named.mistake(
        [...place, 'table'],
        `${qualifiedName(table)} has no usable key. Give it a primary key, or a unique index on NOT NULL columns (no floats, JSON or arrays), or list the columns that tell its rows apart under "key".`,
      );
    }
    type.key = index.columns.map((name) => this.named.visible(type, String(name), [...place, 'hidden'], 'the key'));
    type.keyIndex = index.name;
  }

  private comparable(type: EntityType, given: string[], place: Place, role: string): Column[] {
    return [...new Set(this.named.columns(type.table, given, place))].map((column) => {
      if (!column.usableInKey) throw this.named.mistake(place, `${role} cannot compare ${column.typeName} values.`);
      return this.named.visible(type, column.name, place, role);
    });
  }

  private requireUsable({ table, columns, where, scope, softDelete, maintained }: EntityType, place: Place): void {
    const used = [
      ...columns,
      ...where.keys(),
      ...scope.keys(),
      ...maintained.keys(),
      ...(softDelete ? [softDelete] : []),
    ];
    for (const { name, obstacle } of used) {
      if (!obstacle) continue;
      const hide = 'The model can name it under "hidden", and nowhere else.';
      throw this.named.mistake([...place, 'table'], inWords(`${qualifiedName(table)}.${name}`, obstacle, hide));
    }
  }

  /** A row that belonged to two places would have two paths, and two users could lock it at once. */
  private requireOwnRows(type: EntityType, parent: EntityType | undefined, place: Place): void {
    const other = this.built.find((each) => each.table === type.table && !exclusive(each, type));
    if (!other) return;
    const why =
      parent && lineage(parent).includes(other)
        ? 'A table has one place in the model, so a tree in one table is not supported. Make each row an entity of its own.'
        : 'A table has one place in the model, or several whose "where" settings exclude each other.';
    throw this.named.mistake([...place, 'table'], `${qualifiedName(type.table)} is already ${other.id}. ${why}`);
  }
}
