// Enough of a TDS server to sign in to, from Microsoft's specification [MS-TDS].
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';

const [BATCH, REPLY, LOGIN, PRELOGIN] = [0x01, 0x04, 0x10, 0x12];
const [ENCRYPT_ON, ENCRYPT_NOT_SUPPORTED] = [1, 2];

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const short = (number) => [number & 0xff, number >> 8];
const sized = (bytes) => join(short(bytes.length), bytes);
const text = (string) => join(short(string.length), Buffer.from(string, 'utf16le'));
const packet = (type, body) => join([type, 1], short(body.length + 8).reverse(), [0, 0, 1, 0], body);

const DONE = join([0xfd], Buffer.alloc(12));
const SIGNED_IN = join([0xad], sized([1, 0x74, 0, 0, 4, 0, 16, 0, 0, 0]));
const REFUSAL = join(
  [0xaa],
  sized(join([102, 0, 0, 0, 1, 16], text('The mock runs no statements'), [0, 0, 1, 0, 0, 0])),
);
const routing = ({ host, port }) => join([0xe3], sized(join([20], sized(join([0], short(port), text(host))), [0, 0])));

/** A listener for a stream's data, which calls back with the type and the body of each packet. */
function packetReader(receive) {
  let pending = Buffer.alloc(0);
  return (bytes) => {
    pending = join(pending, bytes);
    while (pending.length >= 8 && pending.length >= pending.readUInt16BE(2)) {
      const whole = pending.subarray(0, pending.readUInt16BE(2));
      pending = pending.subarray(whole.length);
      receive(whole[0], whole.subarray(8));
    }
  };
}

/** Before TDS 8, the handshake travels inside PRELOGIN packets, and all that follows as plain TLS records. */
function startTlsInPackets(socket, certificate) {
  let shakingHands = true;
  const inner = new Duplex({
    read() {},
    write: (bytes, _, done) => void socket.write(shakingHands ? packet(PRELOGIN, bytes) : bytes, () => done()),
  });
  const unpack = packetReader((_, body) => inner.push(body));
  socket.on('data', (bytes) => {
    // A TLS record of application data begins with 23, which is no type of packet.
    shakingHands &&= bytes[0] !== 23;
    if (shakingHands) unpack(bytes);
    else inner.push(bytes);
  });
  return new TLSSocket(inner, { isServer: true, ...certificate }).on('error', () => {});
}

/**
 * Listens on loopback, admits everyone, counts the logins, and fails every statement.
 * @param certificate `key` and `cert`. Without it the server offers no encryption.
 * @param strict TDS 8, in which the connection begins with TLS.
 * @param redirect The `host` and `port` to which it sends whoever signs in.
 */
export async function startTdsMock({ certificate, strict, redirect }) {
  const sockets = [];

  function converse(stream, encrypted) {
    const reply = (...tokens) => stream.write(packet(REPLY, join(...tokens)));
    const read = packetReader((type) => {
      if (type === PRELOGIN) {
        reply([1, 0, 6, 0, 1, 0xff, certificate ? ENCRYPT_ON : ENCRYPT_NOT_SUPPORTED]);
        if (encrypted || !certificate) return;
        stream.off('data', read);
        converse(startTlsInPackets(stream, certificate), true);
      } else if (type === LOGIN) {
        mock.logins++;
        reply(SIGNED_IN, redirect ? routing(redirect) : [], DONE);
      } else {
        // The driver sets its options in a batch. The service's statements come as procedure calls.
        reply(type === BATCH ? [] : REFUSAL, DONE);
      }
    });
    stream.on('data', read);
  }

  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    const secured = () => new TLSSocket(socket, { isServer: true, ALPNProtocols: ['tds/8.0'], ...certificate });
    converse(strict ? secured().on('error', () => {}) : socket, strict);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const mock = {
    port: server.address().port,
    logins: 0,
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
  return mock;
}
