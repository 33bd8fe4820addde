import { readEyamlKey } from '../secrets/decrypt/files.js';
import { INSTALL_SOPS, OLDEST_SOPS, sopsVersion } from '../secrets/decrypt/sops.js';

/** For `doctor`, whose other checks run on nodes too and so cannot import these. */
export const decryption = { readEyamlKey, sopsVersion, oldestSops: OLDEST_SOPS, installSops: INSTALL_SOPS };
