import base from './jest.config.js';

export default {
  ...base,
  testMatch: ['<rootDir>/test/browser/**/*.test.js'],
  testPathIgnorePatterns: [],
  maxWorkers: 2,
};
