const UNTRUSTED = [
  'DEPTH_ZERO_SELF_SIGNED_CERT',
  'SELF_SIGNED_CERT_IN_CHAIN',
  'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
  'UNABLE_TO_GET_ISSUER_CERT',
  'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
];

const FAULTS = new Map<unknown, CertificateFault>([
  ...UNTRUSTED.map((code) => [code, 'untrusted'] as const),
  ['ERR_TLS_CERT_ALTNAME_INVALID', 'other-name'],
  ['CERT_HAS_EXPIRED', 'expired'],
]);

export type CertificateFault = 'untrusted' | 'other-name' | 'expired';

/** What Node found wrong with the server's certificate, if that is what the error or one of its causes says. */
export function certificateFault(error: unknown): CertificateFault | undefined {
  if (typeof error !== 'object' || error === null) return undefined;
  const { code, cause } = error as { code?: unknown; cause?: unknown };
  return FAULTS.get(code) ?? certificateFault(cause);
}
