import { type ApplyOptions, applyOnce } from '../../src/agent/apply.js';
import { readHostKeys } from '../../src/agent/hieracrypt/host-keys.js';
import { readNodeStatus } from '../../src/agent/status.js';
import { build } from '../../src/build/build.js';
import { factsToJson } from '../../src/facts/facts.js';
import { objectKeys } from '../../src/format/object-keys.js';
import { describeNotice } from '../../src/format/sharing-notice.js';
import type { CollectedResource, CollectorFilter, Compiled } from '../../src/puppet/exchange.js';
import type { PuppetRunner } from '../../src/puppet/runner.js';
import { type PushOptions, push } from '../../src/release/push.js';
import { sealObject } from '../../src/sharing/object.js';
import { openStore } from '../../src/store/open.js';
import { signAsNode } from '../../src/trust/node-signature.js';
import { sshKey } from '../hieracrypt/keys.js';
import type { Sections } from '../support/context.js';
import { fakePuppet } from '../support/fake-puppet.js';
import { gitRepo } from '../support/git.js';
import { intercepted } from '../support/intercept.js';
import { onCleanUp } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import type { StoreKind } from '../support/stores.js';

export const DAY = 86_400;

export const RULES = `members:
  type: Member
  from: { role: web }
  to: { role: lb }
  title: '%{node}'
  allow: { ip: ip, port: port }
`;

export function member(title: string, parameters: object = { ip: '10.0.0.1' }, type = 'Member') {
  return { type, title, tags: ['member'], parameters: { ...parameters }, sensitive: [] as string[] };
}

/** A stand-in for Puppet that talks to the exchange. It cannot compile a collected resource with port 666, and one with 777 fails them all. */
export function sharingPuppet(puppet = fakePuppet()) {
  const plain = puppet.run;
  const own = {
    offer: { facts: {}, exports: [], classes: [], tags: [] } as Compiled,
    collectors: [] as [string, CollectorFilter][],
    queries: [] as string[],
    lookups: [] as string[],
    /** What the last catalog that was applied got. */
    got: { resources: [] as CollectedResource[], rows: [] as unknown[][], tags: {} },
    probes: 0,
    /** Its own code does not compile. */
    isBroken: false,
  };
  const run: PuppetRunner = async (request) => {
    const { exchange, noop, args } = request;
    if (exchange === undefined) return plain(request);
    const resources = own.collectors.flatMap(([type, filter]) => exchange.collect(type, filter));
    const rows = await Promise.all(own.queries.map((query) => exchange.query(query)));
    for (const name of own.lookups) exchange.lookedUp?.(name);
    const nothing = { noop, counts: null, changed: [], failed: [] };
    const isProbe = args?.includes('pupistry_probe');
    if (isProbe) own.probes += 1;
    if (own.isBroken || resources.some(({ parameters }) => parameters.port === 666))
      return { ...nothing, failure: 'Puppet failed before it applied anything.', uncompiled: true };
    exchange.compiled(own.offer);
    if (isProbe) return { ...nothing, failure: null };
    if (resources.some(({ parameters }) => parameters.port === 777))
      return {
        ...nothing,
        failure: 'Puppet failed.',
        failed: resources.map(({ type, title }) => `${type}[${title}]`),
      };
    own.got = { resources, rows, tags: exchange.tags };
    return plain(request);
  };
  return Object.assign(own, { run, applied: puppet.applied, base: puppet });
}

/** A control repo with rules and enrolled nodes, whose role is their name without its number. `@name` is a group. */
export async function sharingSite(
  {
    rules = RULES,
    names = ['lb1', 'web1', 'web2', 'web3'],
    files = {} as Record<string, string>,
    shared = {} as Sections,
  } = {},
  kind: StoreKind = 'directory',
) {
  const keys: Record<string, ReturnType<typeof sshKey>> = {};
  const clock = { offset: 0, now: () => new Date(Date.now() + clock.offset * 1000) };
  const pathOf = (name: string) =>
    `pupistry/${name.startsWith('@') ? `groups/${name.slice(1)}` : `nodes/${name}`}`;

  /** Its node file, for a commit. It gets a key if it has none. */
  function enrolment(name: string, facts: object = {}) {
    const all = { role: name.replace(/^@|\d+$/g, ''), ...facts };
    return { [pathOf(name)]: `${(keys[name] ??= sshKey()).text}${JSON.stringify(all)}\n` };
  }

  const control = gitRepo({
    'release.txt': 'code',
    'manifests/site.pp': '',
    'pupistry/sharing.yaml': rules,
    ...Object.assign({}, ...names.map((name) => enrolment(name))),
    ...files,
  });
  const site = await newSite(kind, shared);
  const workstation = site.workstation({ build: { puppetcode: control.path } });

  async function publish(changes?: Record<string, string | null>, options: Partial<PushOptions> = {}) {
    if (changes) control.commit(changes);
    await build(workstation);
    await push(workstation, { channel: 'latest', ...options });
  }

  /** A web node exports itself, and a load balancer collects. */
  function node(name: string, agent: Record<string, unknown> = {}) {
    const group = agent.hieracrypt_group;
    const host_key = keys[group ? `@${group}` : name]?.file;
    const context = site.node({ agent: { node_name: name, host_key, ...agent } });
    const puppet = sharingPuppet();
    if (name.startsWith('lb')) puppet.collectors.push(['Member', null]);
    else puppet.offer.exports.push(member(name, { ip: `10.0.0.${/\d+$/.exec(name)?.[0] ?? 9}` }));
    const requests: string[] = [];
    let down: RegExp | undefined;
    let fault: Error;

    async function apply(options: Partial<ApplyOptions> = {}) {
      const plain = await openStore(context, 'node');
      onCleanUp(() => plain.close());
      requests.length = 0;
      const store = intercepted(plain, (method, key) => {
        if (down?.test(`${method} ${key}`)) throw fault;
        if (key.startsWith('shared/')) requests.push(`${method} ${key.slice('shared/master/'.length)}`);
      });
      const flags = { noop: false, force: false, minimal: false, ...options };
      return applyOnce(context, { runPuppet: puppet.run, now: clock.now, store, ...flags });
    }

    const status = () => readNodeStatus(context.settings, clock.now());
    return {
      ...context,
      puppet,
      apply,
      poll: async () => (await apply({ minimal: true })).outcome,
      status,
      /** Those of the last run, for shared data. */
      requests,
      failRequests: (pattern?: RegExp, error?: Error) => void ([down, fault] = [pattern, error!]),
      collected: () =>
        puppet.got.resources.map(({ title, parameters }) => `${title} ${Object.values(parameters)}`),
      notices: async () =>
        (await status()).sharing.map((each) => `${each.alarm ? '!' : ''}${describeNotice(each)}`),
    };
  }

  const keyOf = (name: string, rule = 'members') => objectKeys.shared('master', rule, name);
  let revision = 100;

  /** Writes an object as a node that does not filter would. `signer` is whose key signs. */
  async function send(
    name: string,
    content: object | null,
    changes: object = {},
    signer = name,
    folder = 'members',
  ) {
    const [key] = (await readHostKeys(site.node({ agent: { host_key: keys[signer].file } }).settings)).keys;
    const now = clock.now();
    const said = {
      fleet: site.store.location,
      environment: 'master',
      node: name,
      group: signer.startsWith('@') ? signer.slice(1) : null,
      sequence: Math.floor(now.getTime() / 1000) + (revision += 1),
      signed: now.toISOString(),
      expires: new Date(now.getTime() + 7 * DAY * 1000).toISOString(),
      rule: 'members',
      content: content && factsToJson(content),
      ...changes,
    };
    const signing = key.cipher === 'age' ? key.signing! : undefined!;
    await site.store.write(
      keyOf(name, folder),
      sealObject(said, revision, (text) => signAsNode(text, signing)),
    );
  }

  await publish();
  return {
    site,
    store: site.store,
    control,
    workstation,
    keys,
    clock,
    enrolment,
    publish,
    node,
    keyOf,
    send,
  };
}

/** Three web nodes that have published, and a load balancer that has collected them. */
export async function runningPool(...args: Parameters<typeof sharingSite>) {
  const fleet = await sharingSite(...args);
  const webs = ['web1', 'web2', 'web3'].map((name) => fleet.node(name));
  for (const web of webs) await web.apply();
  const lb = fleet.node('lb1');
  await lb.apply();
  return { ...fleet, webs, lb };
}

export const POOL = ['web1 10.0.0.1', 'web2 10.0.0.2', 'web3 10.0.0.3'];
