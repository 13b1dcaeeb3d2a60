/** For a test that pauses a process or asks it to stop. On Windows, a signal can only end a process at once. */
export const testWithSignals = process.platform === 'win32' ? test.skip : test;
