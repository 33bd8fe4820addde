// What a Puppet run pays for Connect: 10,000 lines parsed, evaluated and encoded, in a Node.js that has just started.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { ROOT } from '../../scripts/lib/run.js';
import { check, measure, medians } from '../lib/measure.js';

const SERVICES = 1000;

/** Ten lines. */
const service = (n) => `with app${n}:: do
  port = base_port + ${n}
  url = "https://app${n}.\${domain}:\${app${n}::port}/%{hostname}"
  admins = [owners[${n % 3}], 'root', owners.last.upcase]
  limits = {soft: 1024, hard: app${n}::port, paths: ['/srv/${n}', '/var/${n}']}
end
account('app${n}') { uid: ${2000 + n}, home: '/srv/app${n}', groups: app${n}::admins }
worker('app${n}_%{w}') iterate w from 1 to 4 { socket: '/run/app${n}/%{w}.sock' }
app${n}::home = account('app${n}').home
app${n}::users = { account('app${n}'), account('app${(n + 1) % SERVICES}').slice('uid', 'home') }
`;
const LAST = `base_port = 8000 domain = 'example.com' owners = ['ann', 'bo', 'cy'] workers = worker(/app.*/)`;

const PROGRAM = `import { readFileSync } from 'node:fs';
import { replyAboutConnect } from './puppet/connect.js';
replyAboutConnect(readFileSync('question.json', 'utf8')).then((line) => process.stdout.write(line));`;

export const programs = () => [];

export async function* run({ directory }, { runs = 3 }) {
  const outfile = join(directory, 'answer.cjs');
  await build({
    stdin: { contents: PROGRAM, resolveDir: join(ROOT, 'src') },
    ...{
      outfile,
      bundle: true,
      format: 'cjs',
      logLevel: 'error',
      platform: 'node',
      mainFields: ['module', 'main'],
    },
  });
  const text = Array.from({ length: SERVICES }, (_, n) => service(n)).join('') + LAST;
  const question = {
    levels: [{ file: 'data/common.config', datadir: 'data' }],
    files: [['data/common.config', Buffer.from(text).toString('base64')]],
    globs: [],
    variables: [['hostname', 'web1']],
  };
  writeFileSync(join(directory, 'question.json'), JSON.stringify(question));

  const samples = [];
  while (samples.length < runs) samples.push(await measure([process.execPath, outfile], { cwd: directory }));
  const { keys = {} } = JSON.parse(samples[0].output).answer ?? {};
  check(keys['app7::url']?.value === 'https://app7.example.com:8007/web1', 'a key has the wrong value');
  check(
    Object.values(keys).every(({ error }) => error === undefined),
    'a key has an error',
  );
  const { cpuSeconds, peakMiB } = medians(samples);
  yield {
    title: 'Connect',
    columns: { lines: 'Lines', keys: 'Keys', cpuSeconds: 'CPU seconds', peakMiB: 'Peak MiB' },
    rows: [{ lines: text.split('\n').length, keys: Object.keys(keys).length, cpuSeconds, peakMiB }],
  };
}
