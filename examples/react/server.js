// DATABASE_URL=postgres://… node examples/react/server.js
import { fileURLToPath } from 'node:url';
import { createLockService, createRouter } from 'entity-lock';
import { build } from 'esbuild';
import express from 'express';
import pg from 'pg';

const here = (file) => fileURLToPath(new URL(file, import.meta.url));
const databaseUrl = process.env.DATABASE_URL;
const pool = new pg.Pool({ connectionString: databaseUrl });
const service = await createLockService({ databaseUrl, model: here('../model.yaml'), strategy: 'lease' });
const script = await build({
  entryPoints: [here('form.jsx')],
  bundle: true,
  format: 'esm',
  jsx: 'automatic',
  write: false,
});
const page =
  '<!doctype html><html lang="en"><title>Invoice</title><main></main><script type="module" src="/form.js"></script>';
const app = express();

// These two stand in for your own sign-in. They believe any name.
app.get('/sign-in/:name', ({ params }, response) =>
  response.cookie('user', params.name, { sameSite: 'strict' }).type('text').send('Open /invoices/7/edit.'),
);
function identify(request) {
  const user = /(?:^|; )user=([^;]+)/.exec(request.headers.cookie ?? '')?.[1];
  return user ? { user: decodeURIComponent(user), lockOnly: true } : undefined;
}

app.use('/locks', createRouter(service, { identify, console: false }));
app.get('/invoices/:id/edit', (_request, response) => response.send(page));
app.get('/form.js', (_request, response) => response.type('js').send(script.outputFiles[0].text));
app.use('/api', (request, response, next) => (identify(request) ? next() : response.sendStatus(401)));

app.get('/api/invoices/:id', async ({ params: { id } }, response) => {
  const { rows } = await pool.query('SELECT customer FROM invoices WHERE id = $1', [id]);
  response.json(rows[0]);
});

app.put('/api/invoices/:id', express.json(), async ({ params: { id }, body }, response) => {
  const lease = [body.lease?.lockId, body.lease?.sessionToken]; // lock
  const client = await pool.connect();
  try {
    await client.query('BEGIN');
    await client.query('SELECT entity_lock.enter($1, $2, $3)', [...lease, `invoices/${id}`]); // lock
    await client.query('UPDATE invoices SET customer = $2, lock_version = lock_version + 1 WHERE id = $1', [
      id,
      body.customer,
    ]);
    await client.query('SELECT entity_lock.finish($1, $2)', lease); // lock
    await client.query('COMMIT');
    response.send('Saved.');
  } catch (error) {
    await client.query('ROLLBACK');
    if (error.constraint === 'entity_lock_saved')
      response.status(409).send('This form was saved before.'); // lock
    else if (error.constraint === 'entity_lock_lease')
      response.status(409).send('Not saved: the lock has ended.'); // lock
    else throw error;
  } finally {
    client.release();
  }
});

const server = app.listen(Number(process.env.PORT ?? 3001), '127.0.0.1', () =>
  console.log(`Now listening on: http://127.0.0.1:${server.address().port}`),
);
