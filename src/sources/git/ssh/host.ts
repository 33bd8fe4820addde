import pLimit from 'p-limit';
import type { Logger } from '../../../basics/log.js';
import { retrying } from '../retries.js';
import type { GitResult, GitRunner } from '../run-git.js';
import { type SshLogin, leavesSharingOpen } from './command.js';
import { SharedConnection } from './shared-connection.js';

/** By default sshd drops connections when ten are logging in, and gives each ten sessions. */
const LOGINS_AT_ONCE = 8;
const SESSIONS_PER_CONNECTION = 8;
const SHARED_CONNECTIONS = 7;
/** A firewall may forget a connection that is left idle. */
const IDLE_MS = 15_000;
const SETTINGS_SECONDS = 120;
const SESSION_REFUSED = /session open refused|session request failed/i;
const TURNED_DOWN = /permission denied \(|host key verification failed/i;

type Call = (variables?: Record<string, string>) => Promise<GitResult>;

/** Runs git's calls to one SSH host over a few shared connections. Where that cannot be done, each call logs in. */
export class SshHost {
  /** The most connections that its calls could have filled. */
  needed = 1;
  private readonly alone = pLimit(LOGINS_AT_ONCE);
  private connections: SharedConnection[] = [];
  private readonly waiting: ((connection: SharedConnection | undefined) => void)[] = [];
  private readonly opening = new Set<SharedConnection>();
  private mostConnections = SHARED_CONNECTIONS;
  /** Servers shut out a client that offers a wrong key again and again. */
  private turnedDown: GitResult | undefined;
  private checked: Promise<void> | undefined;
  private idle: NodeJS.Timeout | undefined;

  constructor(
    private readonly git: GitRunner,
    private readonly log: Logger,
    private readonly name: string,
    /** Undefined once connections are not to be shared. */
    private login: SshLogin | undefined,
    /** So many are opened as soon as the first is, to be ready when they are needed. */
    private expected = 1,
  ) {}

  async run(call: Call): Promise<GitResult> {
    const result = await this.runIfShared(call);
    // Sharing must never be the reason for a failure.
    return result?.ok ? result : (this.turnedDown ?? this.alone(call));
  }

  async runIfShared(call: Call): Promise<GitResult | undefined> {
    await (this.checked ??= this.checkSettings());
    const connection = await new Promise<SharedConnection | undefined>((resolve) => {
      this.waiting.push(resolve);
      this.serve();
    });
    if (connection === undefined) return undefined;
    try {
      const result = await call(connection.variables);
      if (SESSION_REFUSED.test(result.complaint)) this.stopSharing('it allows too few sessions');
      return result;
    } finally {
      connection.endSession();
      this.serve();
    }
  }

  close(): void {
    this.expected = 1;
    clearTimeout(this.idle);
    for (const connection of [...this.connections.splice(0), ...this.opening]) connection.close();
  }

  private async checkSettings(): Promise<void> {
    if (this.login === undefined) return;
    const { stdout } = await this.git.run({
      script: `${this.login.command} "$@"`,
      args: ['ssh', '-G', ...this.login.destination],
      configured: true,
      timeoutSeconds: SETTINGS_SECONDS,
    });
    if (!leavesSharingOpen(stdout.toString())) this.stopSharing("that is left to ssh's own configuration");
  }

  private serve(): void {
    clearTimeout(this.idle);
    const open = this.connections.filter(({ isOpen }) => isOpen);
    for (const connection of this.connections) if (!open.includes(connection)) connection.close();
    this.connections = open;
    if (this.login === undefined) for (const resolve of this.waiting.splice(0)) resolve(undefined);
    for (const connection of this.connections) {
      for (const resolve of this.waiting.splice(0, SESSIONS_PER_CONNECTION - connection.sessions)) {
        connection.sessions += 1;
        resolve(connection);
      }
    }
    const calls = this.connections.reduce((sum, { sessions }) => sum + sessions, this.waiting.length);
    const needed = Math.min(SHARED_CONNECTIONS, Math.ceil(calls / SESSIONS_PER_CONNECTION));
    this.needed = Math.max(this.needed, needed);
    // The first login comes alone, since its key may be refused.
    const most = this.connections.length === 0 ? 1 : this.mostConnections;
    const wanted = calls === 0 ? 0 : Math.min(most, Math.max(needed, this.expected));
    while (this.login !== undefined && this.connections.length + this.opening.size < wanted)
      void this.open(this.login);
    if (calls === 0) this.idle = setTimeout(() => this.close(), IDLE_MS).unref();
  }

  /** Only the first is worth waiting for. A host that turns another away is busy, and is not asked for more. */
  private async open(login: SshLogin): Promise<void> {
    const connection = new SharedConnection(this.git, login);
    const isFirst = this.connections.length === 0;
    this.opening.add(connection);
    const attempt = (): Promise<GitResult> => connection.open();
    const result = await (isFirst ? retrying(this.name, this.log, attempt) : attempt());
    this.opening.delete(connection);
    if (result.ok) this.connections.push(connection);
    else if (!isFirst) this.mostConnections = 1;
    else {
      if (TURNED_DOWN.test(result.complaint)) this.turnedDown = result;
      this.stopSharing(result.complaint);
    }
    this.serve();
  }

  private stopSharing(reason: string): void {
    if (this.login !== undefined) this.log.debug(`Not sharing connections to ${this.name}: ${reason}.`);
    this.login = undefined;
  }
}
