import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import axe from 'axe-core';
import { chromium, firefox } from 'playwright-core';

/** The headless shell comes first, because a page costs it a third of what it costs the whole browser. */
const CHROMIUMS = ['chromium-headless-shell', 'chromium', 'chromium-browser', 'google-chrome'];

/** The browser resolves it to loopback, but does not count it as a secure context. */
export const INSECURE_HOST = 'console.test';
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-proxy-server',
  `--host-resolver-rules=MAP ${INSECURE_HOST} 127.0.0.1`,
];

/** Firefox looks up no name, so it cannot reach its maker's update and telemetry services. */
const FIREFOX_PREFERENCES = {
  'network.dns.disabled': true,
  'network.proxy.type': 0,
  'network.connectivity-service.enabled': false,
};

/** The path of a program that has one of these names, unless the environment variable gives another. */
export function findProgram(variable, names) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  const found =
    process.env[variable] ?? names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
  if (!found) throw new Error(`${names[0]} is not on PATH. Install it, or set ${variable} to its path.`);
  return found;
}

export const inFirefox = () => process.env.ENTITY_LOCK_TEST_BROWSER === 'firefox';

function launch() {
  if (inFirefox()) {
    const executablePath = findProgram('ENTITY_LOCK_TEST_FIREFOX', ['firefox-esr', 'firefox']);
    // This channel drives an ordinary Firefox, through WebDriver BiDi. From 1.65 on, Playwright needs a command that
    // Firefox 153 ESR lacks, so package.json holds it at 1.64.
    return firefox.launch({ channel: 'moz-firefox', executablePath, firefoxUserPrefs: FIREFOX_PREFERENCES });
  }
  const executablePath = findProgram('ENTITY_LOCK_TEST_CHROMIUM', CHROMIUMS);
  return chromium.launch({ executablePath, args: FLAGS });
}

/**
 * A browser for the tests of one file. None of them may cause an uncaught error, a breach of the content security
 * policy or a request to anything but the service.
 */
export function useBrowser() {
  let browser;
  const faults = [];
  beforeAll(async () => {
    browser = await launch();
  });
  afterEach(async () => {
    for (const context of browser.contexts()) await context.close();
    expect(faults.splice(0)).toEqual([]);
  });
  afterAll(() => browser?.close());

  /** Opens the console in a context of its own, and gives the user's name if there is one. */
  return async function visit(url, user, { init, clock, origins = [], ...options } = {}) {
    const allowed = [new URL(url).origin, ...origins];
    const context = await browser.newContext(options);
    context.setDefaultTimeout(Number(process.env.ENTITY_LOCK_TEST_BROWSER_TIMEOUT_MS ?? 30_000));
    context.on('weberror', (error) => faults.push(error.error().stack));
    context.on('console', (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
    context.on(
      'request',
      (request) => allowed.some((origin) => request.url().startsWith(origin)) || faults.push(request.url()),
    );
    if (init) await context.addInitScript(init);
    if (clock) await context.clock.install();
    const page = await context.newPage();
    await page.goto(url);
    if (user) await answer(page, 'Your name', user);
    return page;
  };
}

export const at = (api, path) => `${api.url}/#/entities/${path}`;
export const button = (scope, name) => scope.getByRole('button', { name, exact: true });
export const press = (scope, name) => button(scope, name).click();
export const field = (page, name) => page.getByLabel(name, { exact: true });
export const sees = (page, text) => page.getByText(text).first().waitFor();
export const focused = (page) =>
  page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.innerText);

export async function newTab(page, url) {
  const tab = await page.context().newPage();
  await tab.goto(url);
  return tab;
}

/** Fails on anything that axe finds in the page as it is now. */
export async function accessible(page) {
  if (await page.evaluate(() => !window.axe)) await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ['violations'], preload: false }));
  expect(violations.map(({ id, nodes }) => [id, nodes.map(({ html }) => html)])).toEqual([]);
}

export async function answer(page, label, text) {
  await field(page, label).fill(text);
  await page.keyboard.press('Enter');
}

export async function edit(page) {
  await press(page, 'Edit');
  await sees(page, 'Change mode');
}

export async function save(page) {
  await press(page, 'Save');
  await sees(page, 'Display mode');
}

/** The text of the error that describes a field. */
export async function errorOf(page, name) {
  const invalid = field(page, name).and(page.locator('[aria-invalid]'));
  return page.locator(`#${await invalid.getAttribute('aria-describedby')}`).textContent();
}

/** Breaks the one lock that is held, and waits until the page has noticed. */
export async function breakLock(api, page) {
  await api.reset();
  await sees(page, 'You lost the lock.');
}

/** Goes to another page of the console without loading it again. */
export const go = (page, route) => page.evaluate((hash) => void (location.hash = hash), `#/${route}`);

/** Holds back the next request that matches. Resolves to its route once the page has sent it. */
export const holdBack = (page, pattern) => new Promise((resolve) => void page.route(pattern, resolve, { times: 1 }));
