import base from './jest.browser.config.js';

export default { ...base, testMatch: ['<rootDir>/test/examples/*.test.js'] };
