// Notices, without loading the node's state, whatever on this machine would make a run go differently.
import { lstatSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { errorCode } from '../../basics/errors.js';
import { writeFileAtomic } from '../../basics/files.js';
import { formatTime } from '../../basics/units.js';
import type { LastCheck } from '../../format/node-state.js';
import type { Settings } from '../../settings/schema.js';
import { type NodeHome, nodeHome } from '../home-layout.js';
import { writeMetrics } from '../metrics.js';
import type { NodeStatus } from '../status.js';

export class NodeWatch {
  private readonly home: NodeHome;
  /** What people change, as it was before the last run, so that a change during the run counts. */
  private inputs = '';
  /** What runs change, as the last one left it. */
  private outputs = '';
  private lastCheck: string | undefined;
  private started = 0;
  private status: NodeStatus | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly environment: string,
    private readonly factsFiles: readonly string[] = [],
  ) {
    this.home = nodeHome(settings.agent.puppetcode);
  }

  beforeRun(now: Date): void {
    this.inputs = this.readInputs();
    this.started = now.getTime();
  }

  /** `status` is undefined when the run recorded nothing. */
  afterRun(status: NodeStatus | undefined): void {
    this.status = status;
    this.outputs = this.readOutputs();
    this.lastCheck = this.readLastCheck();
  }

  hasChanged(now: Date): boolean {
    // A clock that is set back can cross one of these too.
    const { disabled, pinned, seen } = this.status ?? {};
    const moments = [disabled?.until, pinned?.until, seen?.expires].flatMap((time) =>
      time ? [Date.parse(time)] : [],
    );
    return (
      moments.some((moment) => moment <= now.getTime() !== moment <= this.started) ||
      this.inputs !== this.readInputs() ||
      this.outputs !== this.readOutputs() ||
      this.lastCheck !== this.readLastCheck()
    );
  }

  /** A poll that found all as it was is a check with the same outcome, for `status` and the metrics. */
  async recordPoll(now: Date, accepted: boolean): Promise<void> {
    const { status, lastCheck } = this;
    if (!status?.lastCheck || lastCheck === undefined) return;
    const check = JSON.parse(lastCheck) as LastCheck;
    const time = formatTime(now);
    if (time === check.time) return;
    const lastContact = accepted ? time : check.lastContact;
    const text = `${JSON.stringify({ ...check, time, lastContact })}\n`;
    await writeFileAtomic(this.home.lastCheck, text, { mode: 0o600, durable: false });
    this.lastCheck = text;
    const { metrics_file: file } = this.settings.agent;
    if (file !== null)
      await writeMetrics(file, { ...status, lastCheck: { ...status.lastCheck, time }, lastContact });
  }

  private readInputs(): string {
    const keyFiles = this.settings.general.trusted_keys.flatMap((key) => ('file' in key ? [key.file] : []));
    const facts = this.factsFiles.map((file) => stampOf(file, statSync));
    return [
      ...[this.home.disabled, this.home.pin, this.home.trial, ...keyFiles].map((file) => stampOf(file)),
      ...facts,
    ].join();
  }

  private readOutputs(): string {
    return [
      ...this.home.state,
      join(this.home.puppetcode, this.status?.pinned?.environment ?? this.environment),
    ]
      .map((file) => stampOf(file))
      .join();
  }

  private readLastCheck(): string | undefined {
    try {
      return readFileSync(this.home.lastCheck, 'utf8');
    } catch {
      return undefined;
    }
  }
}

function stampOf(path: string, look = lstatSync): string {
  try {
    const status = look(path, { bigint: true, throwIfNoEntry: false });
    return status === undefined ? 'absent' : `${status.ino} ${status.size} ${status.ctimeNs}`;
  } catch (error) {
    return errorCode(error) ?? 'unreadable';
  }
}
