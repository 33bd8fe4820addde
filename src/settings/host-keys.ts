/** What a blank `agent.host_key` means. The Ed25519 key comes first, since it is the one to enrol with. */
export const SSH_HOST_KEYS = ['/etc/ssh/ssh_host_ed25519_key', '/etc/ssh/ssh_host_rsa_key'];
