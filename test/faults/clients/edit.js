const CHILDREN = { orders: 'lines', lines: 'notes' };
const SIZES = { lines: { least: 2, most: 4 }, notes: { least: 1, most: 2 } };
/** Above the keys of the first rows. Keys are never used twice, so a path names one row for the whole run. */
let lastKey = 1000;

export const newKey = () => ++lastKey;

export const tableOf = (path) => path.split('/').at(-2);

/** An entity's rows as the history keeps them. Paths come from the nesting, so a misplaced row shows. */
export function flatten(path, data, rows = {}) {
  rows[path] = data.op;
  const name = CHILDREN[tableOf(path)];
  for (const child of data[name] ?? []) flatten(`${path}/${name}/${child.id}`, child, rows);
  return rows;
}

function newChild(parentPath, name, op) {
  const id = newKey();
  const path = `${parentPath}/${name}/${id}`;
  return { id, path, op, ...(name === 'lines' && { notes: [newChild(path, 'notes', op)] }) };
}

/** Stamps the row and some of its children with `op`, and may add or drop a child. Always writes several rows. */
export function edit(path, data, op, random) {
  const name = CHILDREN[tableOf(path)];
  if (!name) return { ...data, op };
  const { least, most } = SIZES[name];
  let children = data[name];
  if (children.length > least && random.chance(15)) children = random.shuffle(children).slice(1);
  const chosen = random.pick(children);
  children = children.map((child) =>
    child === chosen || random.chance(20) ? edit(child.path, child, op, random) : child,
  );
  if (children.length < most && random.chance(10)) children.push(newChild(path, name, op));
  return { ...data, op, [name]: children };
}

/** The row writes that turn `before` into `after`: an operation, or null for a delete. */
export function difference(before, after) {
  const intent = {};
  for (const path in before) if (!(path in after)) intent[path] = null;
  for (const path in after) if (after[path] !== before[path]) intent[path] = after[path];
  return intent;
}
