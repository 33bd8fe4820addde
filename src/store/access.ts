import type { Settings } from '../settings/schema.js';

export type StoreRole = 'node' | 'workstation';

type Section = 'agent' | 'build';

/** Who we are to S3, and how we get there. */
export interface S3Access {
  /** The section of the settings that it comes from. */
  section: Section;
  /** Undefined leaves the search to the SDK. */
  credentials: { accessKeyId: string; secretAccessKey: string } | undefined;
  region: string | null;
  proxy: string | null;
}

function accessFrom(settings: Settings, section: Section): S3Access {
  const { access_key_id: accessKeyId, secret_access_key: secretAccessKey, ...own } = settings[section];
  const other = settings[section === 'agent' ? 'build' : 'agent'];
  return {
    section,
    credentials: accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey } : undefined,
    region: own.region ?? other.region,
    proxy: own.proxy_uri ?? other.proxy_uri,
  };
}

/** As with the gem, a workstation that holds the nodes' keys reads with them, and so sees what nodes see. */
export function chooseAccess(settings: Settings, role: StoreRole): { read: S3Access; write: S3Access } {
  const agent = accessFrom(settings, 'agent');
  if (role === 'node') return { read: agent, write: agent };
  const build = accessFrom(settings, 'build');
  return { read: agent.credentials === undefined ? build : agent, write: build };
}
