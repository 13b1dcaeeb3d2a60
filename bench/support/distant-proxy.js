// Makes a database on loopback seem far away: node distant-proxy.js PORT DATABASE_PORT ROUND_TRIP_MS
import { connect, createServer } from 'node:net';

const [port, databasePort, roundTripMs] = process.argv.slice(2).map(Number);

// Timers count whole milliseconds, so the requests carry the whole delay and the replies none. Timers of one length
// fire in the order in which they were set, which keeps the bytes in order.
const later = (work) => setTimeout(work, roundTripMs);

createServer({ noDelay: true }, (client) => {
  const database = connect({ host: '127.0.0.1', port: databasePort, noDelay: true });
  client.on('data', (bytes) => later(() => database.write(bytes)));
  client.on('close', () => later(() => database.end()));
  database.pipe(client);
  client.on('error', () => database.destroy());
  database.on('error', () => client.destroy());
}).listen(port, '127.0.0.1');
