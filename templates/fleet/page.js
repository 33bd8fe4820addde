/* global document */
// Sorts, filters and pages the table. A node's text reaches the page only through text nodes.
const PAGE_SIZE = 100;
const WORST_FIRST = ['failed', 'silent', 'behind', 'disabled', 'current'];

const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const { compare } = new Intl.Collator('en', { numeric: true });
const formatCount = (count) => count.toLocaleString('en-US');

const nodes = JSON.parse(byId('data').textContent).sort((one, other) => compare(one.node, other.node));
for (const node of nodes) {
  const details = node.details.flatMap(([, lines]) => lines);
  const fields = [node.node, node.release, node.commit, node.channel, node.environment, node.note, ...details];
  node.text = fields.join('\n').toLowerCase();
}

const order = { key: 'state', descending: false };
let sorted = [];
let matching = [];
let page = 0;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function compareNodes(one, other) {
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
  matching = sorted.filter(
    (node) => (state === '' || node.state === state) && words.every((word) => node.text.includes(word)),
  );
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
  const badge = Object.assign(element('span', node.state), { className: 'badge' });
  const cells = [badge, element('code', node.release), element('code', node.commit), node.channel, node.environment, node.ago, node.note];
  const row = element('tr', heading, ...cells.map((content) => element('td', content)));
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

function detailsOf(node, colSpan) {
  const terms = node.details.flatMap(([label, lines]) => [
    element('dt', label),
    ...lines.map((line) => element('dd', line)),
  ]);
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
