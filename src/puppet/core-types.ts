// Types that left Puppet for modules in version 6. Upstream's packages bundle those, and distributions' do not.

const MODULES: readonly [type: RegExp, module: string][] = [
  [/^augeas$/, 'augeas_core'],
  [/^cron$/, 'cron_core'],
  [/^host$/, 'host_core'],
  [/^k5login$/, 'k5login_core'],
  [/^(computer|macauthorization|mcx)$/, 'macdslocal_core'],
  [/^mailalias$/, 'mailalias_core'],
  [/^maillist$/, 'maillist_core'],
  [/^mount$/, 'mount_core'],
  [/^nagios_/, 'nagios_core'],
  [/^scheduled_task$/, 'scheduled_task'],
  [/^sel(boolean|module)$/, 'selinux_core'],
  [/^(sshkey|ssh_authorized_key)$/, 'sshkeys_core'],
  [/^yumrepo$/, 'yumrepo_core'],
  [/^(zfs|zpool)$/, 'zfs_core'],
  [/^zone$/, 'zone_core'],
];
const UNKNOWN_TYPE =
  /(?:(?:Unknown|Invalid) resource type|Resource type not found):? '?(?:::)?(\w+)(?![\w:])|Resource type (\w+) doesn't exist/;

/** What to do, if this output of Puppet's says that it lacks such a type. */
export function coreTypeAdvice(output: string): string | undefined {
  const [, declared, collected] = UNKNOWN_TYPE.exec(output) ?? [];
  const type = (declared ?? collected ?? '').toLowerCase();
  const module = MODULES.find(([pattern]) => pattern.test(type))?.[1];
  return (
    module &&
    `The type ${type} is in the module puppetlabs-${module}, which this Puppet lacks. Add it to the Puppetfile.`
  );
}
