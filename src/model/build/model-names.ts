import type { SetupError } from '../../api/setup-error.js';
import { type CatalogueColumn, qualifiedName, type Table } from '../catalogue.js';
import { mistake, type ModelSource, type Place } from '../file/config.js';
import { type Column, type EntityType, NOT_READ } from '../entity-type.js';
import { matching, nearest } from '../names.js';

/** Finds the columns that a model names, and words its mistakes. */
export class ModelNames {
  constructor(private readonly source: ModelSource) {}

  column(table: Table, name: string, place: Place): CatalogueColumn {
    const [column, ...others] = matching(table.columns, (each) => each.name, name);
    if (column && others.length === 0) return column;
    const known = table.columns.map((each) => each.name);
    throw this.mistake(
      place,
      column
        ? `"${name}" could be ${[column, ...others].map((each) => each.name).join(' or ')}. Write it as the database does.`
        : `${qualifiedName(table)} has no column "${name}".${nearest(name, known)}`,
    );
  }

  columns(table: Table, names: string[] = [], place: Place): CatalogueColumn[] {
    return names.map((name, at) => this.column(table, name, [...place, at]));
  }

  visible(type: EntityType, name: string, place: Place, role: string): Column {
    const column = type.columnsByName.get(name);
    if (column) return column;
    throw this.mistake(place, `${type.table.name}.${name} is part of ${role}, so it cannot be hidden.`);
  }

  visibleOrNot(type: EntityType, name: string, place: Place): Column {
    const column = this.column(type.table, name, place);
    return type.columnsByName.get(column.name) ?? { ...column, position: NOT_READ, readOnly: true };
  }

  mistake(place: Place, message: string): SetupError {
    return mistake(this.source, place, message);
  }
}
