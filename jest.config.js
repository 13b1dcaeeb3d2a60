export default {
  transform: {},
  testEnvironment: '<rootDir>/test/support/environment.js',
  testMatch: ['<rootDir>/test/**/*.test.js'],
  testPathIgnorePatterns: ['<rootDir>/test/browser/', '<rootDir>/test/examples/', '<rootDir>/test/packaging/'],
  globalSetup: '<rootDir>/test/support/global-setup.js',
  globalTeardown: '<rootDir>/test/support/global-teardown.js',
  reporters: ['default', '<rootDir>/test/support/not-run-reporter.js'],
  testSequencer: '<rootDir>/test/support/sequencer.js',
  testTimeout: 120_000,
  // More than two cores' worth, since most files wait for the database or a timer much of the time.
  maxWorkers: 4,
};
