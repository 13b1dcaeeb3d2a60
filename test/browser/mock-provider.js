import { once } from 'node:events';
import express from 'express';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';

const LOGIN =
  '<!doctype html><title>Provider</title><form method="post"><label>Account <input name="account"></label></form>';

/** An OpenID Connect provider on loopback, whose login page believes any name. */
export async function startProvider() {
  const { publicKey, privateKey } = await generateKeyPair('RS256');
  const keys = [{ ...(await exportJWK(publicKey)), kid: 'only' }];
  const app = express().use(express.urlencoded());
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  /** `refusing`: refresh tokens no longer work. */
  const provider = {
    url,
    refusing: false,
    refreshes: 0,
    signOuts: 0,
    close: () => server.close().closeAllConnections(),
  };
  const logins = [];
  const sign = (claims) =>
    new SignJWT({ iss: url, aud: 'entity-lock', ...claims })
      .setProtectedHeader({ alg: 'RS256', kid: 'only' })
      .setIssuedAt()
      .setExpirationTime('10m')
      .sign(privateKey);

  app.get('/.well-known/openid-configuration', (_request, response) =>
    response.json({
      issuer: url,
      authorization_endpoint: `${url}/login`,
      token_endpoint: `${url}/token`,
      jwks_uri: `${url}/keys`,
      end_session_endpoint: `${url}/logout`,
      response_types_supported: ['code'],
    }),
  );
  app.get('/keys', (_request, response) => response.json({ keys }));
  app.get('/login', (_request, response) => response.send(LOGIN));
  app.post('/login', ({ query: { redirect_uri: back, state, nonce }, body: { account } }, response) => {
    const code = logins.push({ sub: `id-${logins.length}`, preferred_username: account, nonce });
    response.redirect(`${back}?${new URLSearchParams({ code, state })}`);
  });
  app.post('/token', async ({ body: { code, refresh_token: refresh } }, response) => {
    if (refresh && provider.refusing) return response.status(400).json({ error: 'invalid_grant' });
    if (refresh) provider.refreshes++;
    const token = await sign(logins[(code ?? refresh) - 1]);
    // So short a life makes the proxy refresh the token for each request.
    response.json({
      token_type: 'Bearer',
      access_token: token,
      id_token: token,
      refresh_token: code ?? refresh,
      expires_in: 30,
    });
  });
  app.get('/logout', ({ query }, response) => (provider.signOuts++, response.redirect(query.post_logout_redirect_uri)));
  return provider;
}
