import { createHash } from 'node:crypto';
import { lstat, open, readFile, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { UsageError, withContext } from '../basics/errors.js';
import { unlessMissing, writeFileAtomic } from '../basics/files.js';
import { packageFile } from '../basics/package-files.js';
import { holdFolder } from '../basics/paths/hold-folder.js';
import { type PathUse, followTrustedLinks, requireTrusted, sudoUser } from '../basics/paths/trusted.js';
import { formatDuration } from '../basics/units.js';
import { describeConditions } from '../format/rollout.js';
import { Markup, jsonMarkup, markup } from './markup.js';
import {
  channelsPanel,
  failuresPanel,
  releasesPanel,
  slotsPanel,
  statesIn,
  totalsPanel,
  unreadablePanel,
} from './page-panels.js';
import { type PageExtras, PageRuns } from './page-runs.js';
import type { FleetView, NodeView } from './view.js';
import {
  describeNode,
  describeNotices,
  describeOrigins,
  describeSignature,
  describeVersion,
  showsVerified,
} from './wording.js';

/** Each key is a field of `rowOf`, which templates/fleet/page.js sorts by. */
const COLUMNS = {
  node: 'Node',
  state: 'State',
  release: 'Applied',
  commit: 'Commit',
  channel: 'Channel',
  environment: 'Environment',
  age: 'Reported',
  verified: 'Verified',
  runs: 'Last runs',
  note: 'Note',
};

/** Better now than after half an hour of --wait. */
export async function checkPageFile(file: string): Promise<void> {
  const isDirectory = async (path: string): Promise<boolean> =>
    (await stat(path).catch(() => undefined))?.isDirectory() === true;
  if ((await isDirectory(resolve(file))) || !(await isDirectory(dirname(resolve(file))))) {
    throw new UsageError(`Cannot write the page to "${file}".`, {
      advice: 'Give --html the name of a file, in a directory that exists.',
    });
  }
  followTrustedLinks(dirname(file), pageUse());
}

function pageUse(): PathUse {
  return { origin: '--html', users: sudoUser() };
}

export async function writePage(file: string, view: FleetView, extras: PageExtras = {}): Promise<void> {
  const page = await renderPage(view, extras);
  // Errors may hold secrets.
  const allowed = extras.errors === undefined ? 0o777 : 0o700;
  try {
    const existing = await unlessMissing(lstat(file));
    // A rename would replace a link, or a device such as /dev/stdout.
    if (existing?.isFile() === false) {
      requireTrusted(file, pageUse());
      return await writeInPlace(file, page, allowed);
    }
    const mode = (existing?.mode ?? 0o644) & allowed;
    await holdFolder(dirname(file), pageUse(), (folder) =>
      writeFileAtomic(join(folder, basename(file)), page, { mode }),
    );
  } catch (error) {
    throw withContext(`Cannot write ${file}`, error);
  }
}

async function writeInPlace(file: string, page: string, allowed: number): Promise<void> {
  const handle = await open(file, 'w', 0o666 & allowed);
  try {
    const status = await handle.stat();
    if (status.isFile() && (status.mode & 0o777 & ~allowed) !== 0) await handle.chmod(status.mode & allowed);
    await handle.writeFile(page);
  } finally {
    await handle.close();
  }
}

export async function renderPage(view: FleetView, extras: PageExtras = {}): Promise<string> {
  const runs = new PageRuns(extras);
  const nodes = view.nodes.map((node) => rowOf(node, runs));
  const warning =
    extras.errors === undefined ? '' : " This page holds Puppet's errors, which may include secrets.";
  const [style, script] = await Promise.all([readAsset('page.css'), readAsset('page.js')]);
  const policy = [
    "default-src 'none'",
    `style-src ${hashSource(style)}`,
    `script-src ${hashSource(script)}`,
    "base-uri 'none'",
    "form-action 'none'",
    "require-trusted-types-for 'script'",
  ].join('; ');
  const selection = view.where.length > 0 ? `, nodes with ${describeConditions(view.where)}` : '';
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Fleet: ${view.store}</title>
<style>${style}</style>
</head>
<body>
<header>
<h1>Fleet</h1>
<p>${view.store}${selection}, at <time datetime="${view.time}">${view.time.replace('T', ' ').replace('Z', ' UTC')}</time></p>
</header>
<main>
${totalsPanel(view)}
<div class="panels">${releasesPanel(view)}${channelsPanel(view)}</div>
${failuresPanel(view)}
${unreadablePanel(view)}
${slotsPanel(view)}
${nodesPanel(view)}
</main>
<footer>Made by Pupistry. Any node could forge a report that is not verified.${warning}</footer>
<script type="application/json" id="data">${jsonMarkup({ nodes, shared: runs.shared })}</script>
<script type="module">${script}</script>
</body>
</html>
`.text;
}

function nodesPanel({ nodes, totals }: FleetView): Markup {
  const headings = Object.entries(COLUMNS)
    .filter(([key]) => key !== 'verified' || showsVerified(nodes))
    .map(
      ([key, label]) =>
        markup`<th scope="col"><button type="button" data-sort="${key}">${label}</button></th>`,
    );
  return markup`<section class="panel" aria-labelledby="nodes-title">
<div class="tools">
<h2 id="nodes-title">Nodes</h2>
<label>Filter <input id="filter" type="search" placeholder="Name, commit, resource or role=web" autocomplete="off"></label>
<label>State <select id="state"><option value="">all</option>${statesIn(totals).map((state) => markup`<option>${state}</option>`)}</select></label>
</div>
<noscript><p>The table needs JavaScript. "pupistry fleet" prints the same rows.</p></noscript>
<div class="scroll"><table aria-labelledby="nodes-title"><thead><tr>${headings}</tr></thead><tbody id="rows"></tbody></table></div>
<nav class="tools" aria-label="Pages of the table">
<p id="count" role="status"></p>
<button type="button" id="previous">Previous</button>
<button type="button" id="next">Next</button>
</nav>
</section>`;
}

function rowOf(
  node: NodeView,
  pageRuns: PageRuns,
): Record<keyof typeof COLUMNS | 'ago' | 'details', unknown> {
  const { runs, whyNoErrors } = pageRuns.of(node.node);
  return {
    node: node.node,
    state: node.state,
    release: describeVersion(node.applied),
    commit: describeOrigins([node.origin]),
    channel: node.channel,
    environment: node.environment,
    age: node.ageSeconds,
    ago: `${formatDuration(node.ageSeconds)} ago`,
    verified: node.verified ? 'yes' : 'no',
    runs,
    note: describeNode(node),
    details: detailsOf(node, whyNoErrors).filter(([, lines]) => lines.length > 0),
  };
}

function detailsOf(node: NodeView, whyNoErrors: string[]): [label: string, lines: string[]][] {
  const { lastRun: run, facts, pupistry } = node;
  const counts = Object.entries(run?.counts ?? {}).filter(([, count]) => count > 0);
  const resources = counts.map(([name, count]) => `${count} ${name}`).join(', ');
  return [
    [
      'Last run',
      run
        ? [
            `${run.result} on ${describeVersion(run.version)} at ${run.started}, in ${formatDuration(run.seconds)}`,
          ]
        : [],
    ],
    ['Resources', resources === '' ? [] : [resources]],
    ['Failed', run?.failed ?? []],
    [run?.noop ? 'Would change' : 'Changed', run?.changed ?? []],
    ['Errors', whyNoErrors],
    ['Sharing', describeNotices(node)],
    ['Report', showsVerified([node]) ? [describeSignature(node)] : []],
    ['Facts', Object.entries(facts).map(([name, value]) => `${name}=${String(value)}`)],
    ['Pupistry', [pupistry]],
  ];
}

async function readAsset(name: string): Promise<Markup> {
  // A browser hashes the text with LF line ends, whatever the file has.
  const text = await readFile(packageFile(`templates/fleet/${name}`), 'utf8');
  return new Markup(text.replaceAll('\r\n', '\n'));
}

function hashSource({ text }: Markup): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}
