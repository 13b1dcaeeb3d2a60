import { readFileSync } from 'node:fs';
import Ajv from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { parse } from 'yaml';

export const openapi = parse(readFileSync(new URL('../../openapi.yaml', import.meta.url), 'utf8'));

// The document is no JSON Schema as a whole. Compiling the meta-schema to check it as one would cost each test file 0.3 s.
const ajv = addFormats(new Ajv({ strict: false, validateSchema: false, code: { optimize: false } })).addSchema(
  openapi,
  'openapi',
);
const escape = (key) => encodeURIComponent(key.replaceAll('/', '~1'));

const templates = Object.keys(openapi.paths).map((template) => ({
  template,
  pattern: new RegExp(`^${template.replace('{rest}', '.*').replace(/\{\w+\}/g, '[^/]+')}$`),
}));

export function validate(pointer, value) {
  const check = ajv.getSchema(`openapi${pointer}`);
  if (!check) throw new Error(`openapi.yaml has nothing at ${decodeURIComponent(pointer)}`);
  if (!check(value))
    throw new Error(`Not as openapi.yaml says: ${ajv.errorsText(check.errors)}\n${JSON.stringify(value)}`);
}

/** Throws unless openapi.yaml describes this reply. */
export function validateReply(method, url, response) {
  const { template } = templates.find(({ pattern }) => pattern.test(url.split('?')[0])) ?? {};
  const responses = openapi.paths[template]?.[method]?.responses;
  if (!responses) return validate('#/components/schemas/Problem', response.body);
  const key = response.status in responses ? response.status : 'default';
  if (response.status === 204 || response.status === 202)
    return expect([key, response.text]).toEqual([response.status, '']);
  const pointer = responses[key].$ref ?? `#/paths/${escape(template)}/${method}/responses/${key}`;
  validate(
    `${pointer}/content/${escape(response.type)}/schema`,
    response.type.endsWith('json') ? response.body : String(response.text),
  );
  if (url.startsWith('/v1/')) expect(response.headers['cache-control']).toBe('no-store');
  if (response.status === 503) expect(response.headers['retry-after']).toMatch(/^\d+$/);
}

/** The templates for children spell out the route of `{rest}`, and are left out. */
export const operationIds = () =>
  Object.entries(openapi.paths)
    .filter(([template]) => !template.includes('{child}'))
    .flatMap(([, path]) => Object.values(path).flatMap((each) => each.operationId ?? []))
    .sort();
