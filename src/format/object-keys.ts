/** Where each object lives in the store, below its prefix. */
export const objectKeys = {
  tarball: (version: string): string => `artifact.${version}.tar.gz`,
  index: (sha256: string): string => `indexes/${sha256}.json.gz`,
  statement: (digest: string): string => `statements/${digest}.json`,
  channel: (name: string): string => `channels/${name}.json`,
  signers: 'signers.json',
  report: (node: string): string => `reports/${node}.json`,
  gemManifest: (version: string): string => `manifest.${version}.yaml`,
  gemLatestManifest: 'manifest.latest.yaml',
  gemPublicKey: (keyId: string): string => `${keyId}.publickey`,
} as const;
