import { fileURLToPath } from 'node:url';
import express, { type Response, type Router } from 'express';
import { SetupError } from '../api/setup-error.js';
import { pathnameOf } from './request-target.js';

export interface ConsoleOptions {
  /** Seconds after which the console releases an idle user's lock, and keeps the draft. Default 900; 0 for never. */
  consoleIdleTimeout?: number;
  /** Where the console sends the browser after signing out, such as a sign-in proxy's `/oauth2/sign_out`. */
  consoleSignOutUrl?: string;
}

const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/** The compiled folders that a browser loads. */
const BROWSER_MODULES = ['api', 'client', 'editor', 'console'];

const inPackage = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

function setHeaders(response: Response): void {
  response.set({
    'Content-Security-Policy': POLICY,
    'X-Content-Type-Options': 'nosniff',
    'Referrer-Policy': 'no-referrer',
  });
}

export function addOpenApiRoute(router: Router): void {
  // With `root`, a dot in the folders above the package is not taken for a hidden file.
  router.get('/openapi.yaml', (_request, response) =>
    response.type('application/yaml').sendFile('openapi.yaml', { root: inPackage('') }),
  );
}

/** Any page may load the element. Which pages may then call the API is for `corsOrigins` to say. */
export function addElementRoute(router: Router): void {
  router.get('/lock.js', (_request, response) => {
    response.set({ 'Access-Control-Allow-Origin': '*', 'X-Content-Type-Options': 'nosniff' });
    response.sendFile('lock.js', { root: inPackage('dist/element') });
  });
}

export function addConsoleRoutes(
  router: Router,
  { consoleIdleTimeout = 900, consoleSignOutUrl }: ConsoleOptions = {},
): void {
  if (!Number.isSafeInteger(consoleIdleTimeout) || consoleIdleTimeout < 0)
    throw new SetupError('consoleIdleTimeout must be a whole number of seconds, or 0 for never.');
  if (consoleSignOutUrl !== undefined && !/^(https?:\/\/|\/)\S*$/.test(consoleSignOutUrl))
    throw new SetupError('consoleSignOutUrl (--console-sign-out-url) must begin with https://, http:// or /.');
  router.get('/console/settings.json', (_request, response) => {
    setHeaders(response);
    response.set('Cache-Control', 'no-cache').json({ idleSeconds: consoleIdleTimeout, signOutUrl: consoleSignOutUrl });
  });
  router.get('/', (request, response) => {
    // The page's links are relative, so under a prefix it must end in a slash.
    if (!pathnameOf(request.originalUrl).endsWith('/'))
      return response.redirect(`./${request.baseUrl.split('/').at(-1)}/`);
    setHeaders(response);
    response.sendFile('index.html', { root: inPackage('public') });
  });
  const options = { index: false, redirect: false, setHeaders };
  for (const folder of BROWSER_MODULES)
    router.use(`/console/js/${folder}`, express.static(inPackage(`dist/${folder}`), options));
  router.use('/console', express.static(inPackage('public'), options));
}
