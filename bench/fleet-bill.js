// For bench/fleet.js and bench/sharing.js: the S3 bill that follows from the traffic of each event.
// Prices are those of S3 Standard in us-east-1, from published summaries such as
// https://devnotes.tech/understanding-aws-s3-pricing-a-complete-cost-breakdown-with-examples
// A 304 is priced as a full request. Storage, new nodes, slots, TLS handshakes, KMS and NAT gateways are left out.
const PRICES = { get: 0.0004 / 1000, put: 0.005 / 1000, gigabyteOut: 0.09, freeGigabytes: 100 };
const DAYS = 30;
const RELEASES_A_DAY = 5;
const FLEETS = [100, 10_000, 100_000];
const PROFILES = [
  { name: 'poll 5m, no reports', pollSeconds: 300, reportSeconds: null },
  { name: 'poll 5m, report 1h', pollSeconds: 300, reportSeconds: 3600 },
  { name: 'poll 1m, report 1h', pollSeconds: 60, reportSeconds: 3600 },
  { name: 'poll 1m, report 5m', pollSeconds: 60, reportSeconds: 300 },
];

/** An upper bound: a release's report really takes the place of a heartbeat, and its poll of an idle one. */
function dayOf({ poll, heartbeat, release }, { pollSeconds, reportSeconds }) {
  // A heartbeat comes at 95% of its interval. Without reports, each release saves two uploads, at its start and its end.
  const reports = reportSeconds === null ? -2 * RELEASES_A_DAY : 86_400 / (0.95 * reportSeconds);
  const total = (key) =>
    (86_400 / pollSeconds) * poll[key] + RELEASES_A_DAY * release[key] + reports * heartbeat[key];
  return { gets: total('gets'), puts: total('puts'), down: total('down'), up: total('up') };
}

export function trafficRow({ gets, puts, down, up }) {
  const round = (number) => Number(number.toFixed(1));
  return { GET: round(gets), PUT: round(puts), 'KB down': round(down / 1000), 'KB up': round(up / 1000) };
}

function billRow(day) {
  const bills = FLEETS.map((nodes) => {
    const requests = nodes * DAYS * (day.gets * PRICES.get + day.puts * PRICES.put);
    const gigabytes = Math.max(0, (nodes * DAYS * day.down) / 2 ** 30 - PRICES.freeGigabytes);
    return [`${nodes} nodes`, `$${requests.toFixed(2)} + $${(gigabytes * PRICES.gigabyteOut).toFixed(2)}`];
  });
  return Object.fromEntries(bills);
}

export function printBill(events) {
  const table = (rowOf) =>
    Object.fromEntries(PROFILES.map((each) => [each.name, rowOf(dayOf(events, each))]));
  console.log(`A node's day, with ${RELEASES_A_DAY} releases:`);
  console.table(table(trafficRow));
  console.log(`${DAYS} days: requests + transfer to nodes outside AWS:`);
  console.table(table(billRow));
}

const KEYS_A_PAGE = 1000;
const SHARING = {
  changesADay: 10,
  fullRunsADay: 48,
  spotChecks: 20,
  rereadDays: 3.5,
  heartbeatSeconds: 3600,
};
const SHARING_PROFILES = [
  { nodes: 100, receivers: 3, pollSeconds: 300 },
  { nodes: 100, receivers: 100, pollSeconds: 300 },
  { nodes: 1000, receivers: 1000, pollSeconds: 300 },
  { nodes: 10_000, receivers: 3, pollSeconds: 300 },
  { nodes: 10_000, receivers: 10_000, pollSeconds: 300 },
  { nodes: 10_000, receivers: 10_000, pollSeconds: 1800 },
];

/** What one rule adds, where every node sends. Each LIST is priced as a PUT. */
function sharingRow({ nodes, receivers, pollSeconds }, bytesForEachKey) {
  const { changesADay, fullRunsADay, spotChecks, rereadDays, heartbeatSeconds } = SHARING;
  // A poll that finds a change starts a run, which lists again. A full run takes the place of a poll.
  const listings = 86_400 / pollSeconds + changesADay;
  const lists = receivers * listings * Math.ceil(nodes / KEYS_A_PAGE);
  // A spot check is made only of an object that was signed again since it was read, and puts off its next reading.
  const heartbeats = (nodes * 86_400) / (0.95 * heartbeatSeconds);
  const checks = Math.min(heartbeats, fullRunsADay * Math.min(spotChecks, nodes));
  const gets = receivers * (changesADay + Math.max(checks, nodes / rereadDays));
  const gigabytes = (DAYS * receivers * listings * nodes * bytesForEachKey) / 2 ** 30;
  const dollars = (amount) => `$${amount.toFixed(2)}`;
  const costs = [(heartbeats + changesADay) * PRICES.put, lists * PRICES.put, gets * PRICES.get].map(
    (day) => day * DAYS,
  );
  const [senders, listing, downloads] = costs.map(dollars);
  return {
    ...{ senders, listing, downloads, total: dollars(costs.reduce((sum, cost) => sum + cost)) },
    transfer: dollars(Math.max(0, gigabytes - PRICES.freeGigabytes) * PRICES.gigabyteOut),
  };
}

export function printSharingBill(bytesForEachKey) {
  const name = ({ nodes, receivers, pollSeconds }) => `${nodes} to ${receivers}, poll ${pollSeconds / 60}m`;
  console.log(`${DAYS} days of one rule. The transfer is that of listings to nodes outside AWS:`);
  console.table(
    Object.fromEntries(SHARING_PROFILES.map((each) => [name(each), sharingRow(each, bytesForEachKey)])),
  );
}
