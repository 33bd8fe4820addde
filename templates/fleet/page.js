/* global document */
// Sorts, filters and pages the table. A node's text reaches the page only through text nodes.
const PAGE_SIZE = 100;
const WORST_FIRST = ['failed', 'silent', 'behind', 'disabled', 'current', 'left'];

const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const { compare } = new Intl.Collator('en', { numeric: true });
const formatCount = (count) => count.toLocaleString('en-US');

const { nodes, shared } = JSON.parse(byId('data').textContent);
const columns = all('[data-sort]').map(({ dataset }) => dataset.sort);
nodes.sort((one, other) => compare(one.node, other.node));
for (const node of nodes) {
  const details = node.details.flatMap(([, lines]) => lines);
  const fields = [node.node, node.release, node.commit, node.channel, node.environment, node.note, ...details];
  node.text = fields.join('\n').toLowerCase();
  node.failures = node.runs.filter(([, , what]) => shared[what].kind === 'broke').length;
}
/** The errors, which the filter searches too. Many runs share each. */
const errorTexts = shared.map((value) => (Array.isArray(value) ? value.join('\n').toLowerCase() : ''));

const order = { key: 'state', descending: false };
let sorted = [];
let matching = [];
let page = 0;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function classed(className, tag, ...children) {
  return Object.assign(element(tag, ...children), { className });
}

function compareNodes(one, other) {
  if (order.key === 'runs') return other.failures - one.failures;
  if (order.key === 'state') return WORST_FIRST.indexOf(one.state) - WORST_FIRST.indexOf(other.state);
  return order.key === 'age' ? one.age - other.age : compare(one[order.key], other[order.key]);
}

function sort() {
  sorted = [...nodes].sort((one, other) => (order.descending ? -1 : 1) * compareNodes(one, other));
  for (const { dataset, parentElement: heading } of all('[data-sort]')) {
    if (dataset.sort !== order.key) heading.removeAttribute('aria-sort');
    else heading.setAttribute('aria-sort', order.descending ? 'descending' : 'ascending');
  }
  filter();
}

function filter() {
  const words = byId('filter').value.toLowerCase().split(/\s+/);
  const state = byId('state').value;
  const tests = words.map((word) => {
    const inErrors = errorTexts.map((text) => text.includes(word));
    return (node) => node.text.includes(word) || node.runs.some(([, , , errors]) => inErrors[errors]);
  });
  matching = sorted.filter((node) => (state === '' || node.state === state) && tests.every((test) => test(node)));
  for (const tile of all('[data-state]')) tile.setAttribute('aria-pressed', tile.dataset.state === state);
  show(0);
}

function show(wanted) {
  const lastPage = Math.max(0, Math.ceil(matching.length / PAGE_SIZE) - 1);
  page = Math.max(0, Math.min(wanted, lastPage));
  const first = page * PAGE_SIZE;
  const shown = matching.slice(first, first + PAGE_SIZE);
  byId('rows').replaceChildren(...shown.map(rowOf));
  const range = `${formatCount(first + 1)} to ${formatCount(first + shown.length)}`;
  byId('count').textContent = shown.length > 0 ? `${range} of ${formatCount(matching.length)}` : 'No node matches';
  // Not `disabled`, which would take the focus away from a keyboard user.
  byId('previous').setAttribute('aria-disabled', page === 0);
  byId('next').setAttribute('aria-disabled', page === lastPage);
}

function rowOf(node) {
  const name = element('button', node.node);
  const heading = Object.assign(element('th', name), { scope: 'row' });
  const cells = {
    state: classed('badge', 'span', node.state),
    release: element('code', node.release),
    commit: element('code', node.commit),
    age: node.ago,
    verified: classed(node.verified, 'span', node.verified),
    runs: stripOf(node),
  };
  const row = element('tr', heading, ...columns.slice(1).map((key) => element('td', cells[key] ?? node[key])));
  row.className = node.state;
  name.setAttribute('aria-expanded', false);
  name.addEventListener('click', () => {
    const open = name.getAttribute('aria-expanded') === 'true';
    name.setAttribute('aria-expanded', !open);
    if (open) row.nextElementSibling.remove();
    else row.after(detailsOf(node, row.cells.length));
  });
  return row;
}

function formatTime(seconds) {
  return new Date(seconds * 1000).toISOString().slice(0, 19).replace('T', ' ');
}

/** A mark for each run, the newest on the right. */
function stripOf({ runs, failures }) {
  const marks = runs.map(([started, , what]) =>
    Object.assign(classed(shared[what].kind, 'i'), { title: `${formatTime(started)}: ${shared[what].result}` }),
  );
  if (marks.length === 0) return '';
  const strip = classed('strip', 'span', ...marks.reverse());
  strip.setAttribute('role', 'img');
  strip.setAttribute('aria-label', `${failures} of ${runs.length} failed`);
  return strip;
}

/** Newest first. Runs in a row that went just the same way are one entry. */
function timelineOf({ runs }) {
  const entries = [];
  for (const run of runs) {
    const [, , what, errors] = entries.at(-1)?.[0] ?? [];
    if (run[2] === what && run[3] === errors) entries.at(-1).push(run);
    else entries.push([run]);
  }
  const items = entries.map((alike) => {
    const [started, seconds, what, errors] = alike[0];
    const { kind, result, release, commit, lines } = shared[what];
    const span = alike.length > 1 ? `${alike.length} runs since ${formatTime(alike.at(-1)[0])}` : `${seconds}s`;
    const time = element('time', `${formatTime(started)} UTC`);
    const summary = element('p', element('b', result), ' ', element('code', release), ' ', element('code', commit), ' ', element('small', span));
    const text = errors === undefined ? [] : [classed('errors', 'div', ...shared[errors].map((line) => element('samp', line)))];
    return classed(kind, 'li', time, element('div', summary, ...lines.map((line) => element('p', line)), ...text));
  });
  return classed('timeline', 'ol', ...items);
}

function detailsOf(node, colSpan) {
  const terms = node.details.flatMap(([label, lines]) => [
    element('dt', label),
    ...lines.map((line) => element('dd', line)),
  ]);
  if (node.runs.length > 0) terms.push(element('dt', 'Runs'), element('dd', timelineOf(node)));
  const cell = Object.assign(element('td', element('dl', ...terms)), { colSpan });
  return Object.assign(element('tr', cell), { className: 'details' });
}

for (const button of all('[data-sort]')) {
  button.addEventListener('click', () => {
    order.descending = order.key === button.dataset.sort && !order.descending;
    order.key = button.dataset.sort;
    sort();
  });
}
for (const tile of all('[data-state]')) {
  tile.addEventListener('click', () => {
    byId('state').value = tile.dataset.state;
    filter();
  });
}
byId('filter').addEventListener('input', filter);
byId('state').addEventListener('change', filter);
byId('previous').addEventListener('click', () => show(page - 1));
byId('next').addEventListener('click', () => show(page + 1));
sort();
