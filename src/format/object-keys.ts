/** Where each object lives in the store, below its prefix. */
export const objectKeys = {
  tarball: (version: string): string => `artifact.${version}.tar.gz`,
  index: (sha256: string): string => `indexes/${sha256}.json.gz`,
  statement: (digest: string): string => `statements/${digest}.json`,
  channel: (name: string): string => `channels/${name}.json`,
  /** The name of no channel, though it lies among them: see src/release/older-workstations.ts. */
  newerOnly: 'NEEDS-NEWER-PUPISTRY',
  signers: 'signers.json',
  /** Short-lived notes by which a publisher and `prune` keep out of each other's way. */
  claim: (version: string, indexSha256: string, id: string): string =>
    `claims/${version}.${indexSha256}.${id}`,
  pruning: (id: string): string => `pruning/${id}.json`,
  report: (node: string): string => `reports/${node}.json`,
  /** What a node sends under a rule of pupistry/sharing.yaml, and the folder of all that is sent under one. */
  shared: (environment: string, rule: string, node: string): string =>
    `shared/${environment}/${rule}/${node.toLowerCase()}.json`,
  sharedFolder: (environment: string, rule: string): string => `shared/${environment}/${rule}/`,
  /** Written by `doctor`, to learn whether a node may share. No rule can have this name. */
  sharedProbe: (environment: string, node: string): string => objectKeys.shared(environment, '_probe', node),
  slots: (group: string): string => `slots/${group}.json`,
  /** Written to learn whether the store honours conditions. */
  slotsProbe: 'slots/_probe',
  gemManifest: (version: string): string => `manifest.${version}.yaml`,
  gemLatestManifest: 'manifest.latest.yaml',
  gemPublicKey: (keyId: string): string => `${keyId}.publickey`,
} as const;
