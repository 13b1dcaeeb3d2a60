// The main tests once more, in Firefox. Each test file has its own copy of `process.env`.
process.env.ENTITY_LOCK_TEST_BROWSER = 'firefox';
await import('./clerks.test.js');
