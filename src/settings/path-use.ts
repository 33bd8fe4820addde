// Apart from paths.ts, so that a store can have it without loading what parses settings.
import { type PathUse, followTrustedLinks } from '../basics/paths/trusted.js';
import type { Settings } from './schema.js';

export const SYSTEM_SETTINGS = ['/usr/local/etc/pupistry/settings.yaml', '/etc/pupistry/settings.yaml'];

/** Root uses settings that others control only when --config names them, and then obeys those others anyway. */
export function settingUse({ file }: Settings, origin: string): PathUse {
  return { origin, chosen: isSystemSettings(file) ? [] : [file] };
}

/** Scripts and services name these with --config by habit, so that says nothing of trust. */
export function isSystemSettings(file: string): boolean {
  return SYSTEM_SETTINGS.includes(file);
}

/** The store may be another user's, but they must not be able to send what root writes there elsewhere. */
export function requireTrustedStoreLinks(settings: Settings): void {
  const { store_path: store } = settings.general;
  if (store !== null) followTrustedLinks(store, settingUse(settings, 'general.store_path'));
}
