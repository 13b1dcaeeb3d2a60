import { readFileSync } from 'node:fs';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import { clauseOf, SetupError } from '../../api/setup-error.js';
import { unsupported } from '../../database/connection-settings.js';
import type { Form } from './connection-forms.js';
import type { Keyword, Settings } from './connection-keywords.js';

const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'] as const;
const VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const;

type Mode = (typeof MODES)[number];

export interface Tls {
  /** False for none. */
  ssl: ConnectionOptions | false;
  /** Go on without TLS where the server has none, or takes this account only without. */
  optional: boolean;
  direct: boolean;
  channelBinding: 'disable' | 'prefer' | 'require';
}

/** Anything in the string that asks for TLS wins over `PGSSLMODE`. */
function modeOf({ settings, defaultMode }: Form, env: NodeJS.ProcessEnv): Mode {
  const own = settings.choice('sslmode', [...MODES]);
  if (own) return own;
  const ssl = settings.choice('ssl', ['true', '1', 'require', 'no-verify', 'false', '0']);
  if (ssl === 'no-verify' && !settings.text('sslrootcert')) return ssl;
  if (settings.text('sslrootcert') ?? settings.text('sslcert') ?? settings.text('sslkey')) return 'verify-full';
  if (ssl) return ssl === 'false' || ssl === '0' ? 'disable' : 'verify-full';
  if (settings.text('sslnegotiation') === 'direct' || settings.text('sslaccept')) return 'verify-full';
  settings.set('sslmode', env.PGSSLMODE === 'allow' ? 'prefer' : env.PGSSLMODE);
  const wantsBinding = settings.text('channel_binding') === 'require';
  return settings.choice('sslmode', [...MODES]) ?? (wantsBinding ? 'prefer' : defaultMode);
}

function fileOf(settings: Settings, name: Keyword): string | undefined {
  const path = settings.text(name);
  if (path === undefined || (name === 'sslrootcert' && path === 'system')) return undefined;
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new SetupError(`Cannot read the file that the connection setting "${name}" names (${code}).`);
  }
}

function credentialsOf(settings: Settings): ConnectionOptions {
  const options = {
    ca: fileOf(settings, 'sslrootcert'),
    cert: fileOf(settings, 'sslcert'),
    key: fileOf(settings, 'sslkey'),
    crl: fileOf(settings, 'sslcrl'),
    passphrase: settings.text('sslpassword'),
    minVersion: settings.choice('ssl_min_protocol_version', [...VERSIONS]),
    maxVersion: settings.choice('ssl_max_protocol_version', [...VERSIONS]),
  };
  try {
    createSecureContext(options);
  } catch (error) {
    throw new SetupError(
      `Cannot use sslcert, sslkey or sslcrl (${clauseOf(error)}). They must be PEM files, and an encrypted key needs sslpassword.`,
    );
  }
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

/**
 * What is checked of the server's certificate. As in node-postgres, and unlike libpq, `require` and `verify-ca` check
 * all of it unless `uselibpqcompat` is set.
 */
function checksOf(mode: Mode, settings: Settings): 'nothing' | 'issuer' | 'all' {
  const root = settings.text('sslrootcert');
  const trusting = settings.flag('Trust Server Certificate') && !mode.startsWith('verify');
  if (mode === 'no-verify' || trusting) return 'nothing';
  if (root === 'system' || settings.text('sslaccept')) return 'all';
  if (!settings.flag('uselibpqcompat')) return mode === 'prefer' && !root ? 'nothing' : 'all';
  if (mode === 'verify-ca' && !root) throw new SetupError('With uselibpqcompat, sslmode=verify-ca needs sslrootcert.');
  if (mode === 'prefer' || (mode === 'require' && !root)) return 'nothing';
  return mode === 'require' || mode === 'verify-ca' ? 'issuer' : 'all';
}

export function tlsOf(form: Form, env: NodeJS.ProcessEnv): Tls {
  const { settings } = form;
  if (settings.choice('gssencmode', ['disable', 'prefer', 'require']) === 'require') {
    throw unsupported('gssencmode=require', 'The driver has no GSSAPI. Use sslmode=verify-full.');
  }
  if (settings.choice('sslaccept', ['strict', 'accept_invalid_certs']) === 'accept_invalid_certs') {
    throw unsupported('sslaccept=accept_invalid_certs', 'Write sslmode=no-verify in its place.');
  }
  settings.setDefault('channel_binding', env.PGCHANNELBINDING);
  const channelBinding = settings.choice('channel_binding', ['disable', 'prefer', 'require']) ?? 'disable';
  const direct = settings.choice('sslnegotiation', ['postgres', 'direct']) === 'direct';
  const mode = modeOf(form, env);
  if (mode === 'disable') {
    if (direct || channelBinding === 'require') {
      throw new SetupError(`${direct ? 'sslnegotiation=direct' : 'channel_binding=require'} needs TLS, which is off.`);
    }
    return { ssl: false, optional: false, direct, channelBinding };
  }
  settings.setDefault('sslrootcert', env.PGSSLROOTCERT);
  settings.setDefault('sslcert', env.PGSSLCERT);
  settings.setDefault('sslkey', env.PGSSLKEY);
  const checks = checksOf(mode, settings);
  return {
    ssl: {
      ...credentialsOf(settings),
      ...(checks === 'nothing' && { rejectUnauthorized: false }),
      ...(checks === 'issuer' && { checkServerIdentity: () => undefined }),
    },
    // Whoever could forge a certificate could also deny that there is TLS, so a check rules the fallback out.
    optional: mode === 'prefer' && checks === 'nothing' && !direct && channelBinding !== 'require',
    direct,
    channelBinding,
  };
}
