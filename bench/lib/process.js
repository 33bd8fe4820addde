// What Linux says of a process that is running.
import { readFileSync } from 'node:fs';

const statOf = (pid) => readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').map(Number);

export function childrenOf(pid) {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
}

/** Of a process and all below it. */
export function residentBytes(pid, field = 'VmRSS') {
  const own =
    Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024;
  return childrenOf(pid).reduce((sum, child) => sum + residentBytes(child, field), own);
}

export function cpuSeconds(pid) {
  const fields = statOf(pid);
  return (fields[11] + fields[12]) / 100;
}

/** The page faults of its children that have ended. No process runs without some, however short its life. */
export function faultsOfChildren(pid) {
  return statOf(pid)[8];
}
