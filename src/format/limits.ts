import { GiB, KiB, MiB } from '../basics/units.js';

/** Far above real use. A build refuses to pass them, and so does every reader. */
export const LIMITS = {
  tarballBytes: 16 * GiB,
  /** One part, or a whole tarball of the gem's, once inflated. */
  inflatedBytes: 32 * GiB,
  indexBytes: 16 * MiB,
  inflatedIndexBytes: 64 * MiB,
  /** Items, members and brackets in the index's JSON. */
  indexValues: 3_000_000,
  parts: 100_000,
  environments: 5000,
  modulesPerEnvironment: 5000,
  /** Counting a module again for each environment that has it; and the length of their paths. */
  placedModules: 1_000_000,
  placedPathBytes: 64 * MiB,
  entriesPerPart: 1_000_000,
  pathBytes: 2048,
  /** One name in a path, as on Linux. */
  nameBytes: 255,
  pathDepth: 100,
  /** A channel, a stored statement or the signers list. */
  envelopeBytes: 1 * MiB,
  encodedKeyBytes: 128 * KiB,
  signers: 100,
  channels: 1000,
  gemManifestBytes: 64 * KiB,
  settingsBytes: 1 * MiB,
} as const;

export const SLOT_LIMITS = { bytes: 512 * KiB, holders: 1000, groups: 1000 } as const;
