// Writes model.schema.json from src/model/file/definition.ts. Build first.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { modelDefinition } from '../dist/model/file/definition.js';

export function modelSchema() {
  const source = readFileSync(new URL('../src/model/file/definition.ts', import.meta.url), 'utf8');
  const comments = source.matchAll(/^ {2}\/\*\* (.+) \*\/\n {2}(\w+)/gm);
  const descriptions = new Map([...comments].map(([, text, setting]) => [setting, text]));
  const describe = (key, value) => {
    if (key !== 'properties') return value;
    const described = Object.entries(value).map(([name, type]) => [
      name,
      { description: descriptions.get(name), ...type },
    ]);
    return Object.fromEntries(described);
  };
  const { $schema, ...schema } = z.toJSONSchema(modelDefinition, { target: 'draft-7' });
  return JSON.parse(JSON.stringify({ $schema, title: 'entity-lock model', ...schema }, describe));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const { format, resolveConfig } = await import('prettier');
  const file = fileURLToPath(new URL('../model.schema.json', import.meta.url));
  writeFileSync(file, await format(JSON.stringify(modelSchema()), { ...(await resolveConfig(file)), filepath: file }));
}
