import { once } from 'node:events';
import { createServer } from 'node:net';
import { launch } from '../../dist/embedded/binaries.js';

test("a launch does not wait for a server that has inherited the program's output, as on Windows", async () => {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const connected = once(listener, 'connection');
  // The stand-in for the server lives until the test closes its connection.
  const server = `require('net').connect(${listener.address().port}, '127.0.0.1').resume()`;
  const options = JSON.stringify({ stdio: 'inherit', detached: true });
  const program = `require('child_process').spawn(process.execPath, ['-e', process.argv[1]], ${options}).unref()`;
  await launch(process.execPath, ['-e', program, server]);
  const [socket] = await connected;
  expect(socket.readyState).toBe('open');
  socket.end().resume();
  await once(listener.close(), 'close');
});

test('a launch that fails says how it ended', () =>
  expect(launch(process.execPath, ['-e', 'process.exit(3)'])).rejects.toThrow(/ended with 3/));
