function settingsOf(schema, place) {
  const { columns } = schema.tables[place.table];
  const settings = { table: place.table, hidden: ['secret'] };
  if (columns.tenant) settings.hidden.push('tenant');
  if (columns.tenant && !place.link) settings.scope = { tenant: 'claims.tid' };
  if (place.link) settings[place.up ? 'parentForeignKey' : 'foreignKey'] = place.link.columns;
  if (place.one && !place.up) settings.one = true;
  if (place.kind) settings.where = { kind: place.kind };
  if (columns.gone) settings.softDelete = 'gone';
  if (columns.revision) settings.maintained = { revision: 'counter', editor: 'updatedBy' };
  if (columns.id.filled === 'service') settings.maintained = { ...settings.maintained, id: 'uuid' };
  if (place.children.length > 0) settings.children = byName(schema, place.children);
  return settings;
}

const byName = (schema, places) => Object.fromEntries(places.map((place) => [place.name, settingsOf(schema, place)]));

export const modelOf = (schema) => ({
  ...(schema.rowSecurity && { context: { 'app.tenant': 'claims.tid' } }),
  entities: byName(schema, schema.roots),
});
