import { once } from 'node:events';
import { createServer } from 'node:http';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';

/** An issuer of JWTs with its keys on a loopback port. `jwt` is the router's option, complete before the first test. */
export function useIssuer() {
  const jwt = { issuer: 'https://issuer.example', audience: 'locks', rolesClaim: 'access.roles' };
  let keys, keyServer;
  beforeAll(async () => {
    keys = await generateKeyPair('ES256');
    const set = JSON.stringify({ keys: [await exportJWK(keys.publicKey)] });
    keyServer = createServer((request, response) =>
      response.writeHead(request.url === '/keys' ? 200 : 500).end(set),
    ).listen(0, '127.0.0.1');
    await once(keyServer, 'listening');
    jwt.jwksUrl = `http://127.0.0.1:${keyServer.address().port}/keys`;
  });
  afterAll(() => keyServer.close().closeAllConnections());

  return {
    jwt,
    claims: (sub, roles, more) => ({
      sub,
      access: { roles },
      iss: jwt.issuer,
      aud: jwt.audience,
      exp: Date.now() / 1000 + 600,
      ...more,
    }),
    sign: (payload, key = keys.privateKey) => new SignJWT(payload).setProtectedHeader({ alg: 'ES256' }).sign(key),
  };
}
