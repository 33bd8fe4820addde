import pLimit from 'p-limit';
import { messageOf } from '../../../basics/errors.js';
import type { Logger } from '../../../basics/log.js';
import { retrying } from '../retries.js';
import type { GitResult, GitRunner } from '../run-git.js';
import { type SshLogin, leavesSharingOpen } from './command.js';
import { SharedConnection } from './shared-connection.js';

/** By default sshd drops connections when ten are logging in, and gives each ten sessions. */
const LOGINS_AT_ONCE = 8;
const SESSIONS_PER_CONNECTION = 8;
const SHARED_CONNECTIONS = 4;
/** A firewall may forget a connection that is left idle. */
const IDLE_MS = 15_000;
const SETTINGS_SECONDS = 120;
const SESSION_REFUSED = /session open refused|session request failed/i;

type Call = (variables?: Record<string, string>) => Promise<GitResult>;

/** Runs git's calls to one SSH host over a few shared connections. Where that cannot be done, each call logs in. */
export class SshHost {
  private readonly alone = pLimit(LOGINS_AT_ONCE);
  private connections: SharedConnection[] = [];
  private readonly waiting: ((connection: SharedConnection | undefined) => void)[] = [];
  private readonly opening = new Set<SharedConnection>();
  private mostConnections = SHARED_CONNECTIONS;
  private checked: Promise<void> | undefined;
  private idle: NodeJS.Timeout | undefined;

  constructor(
    private readonly git: GitRunner,
    private readonly log: Logger,
    private readonly name: string,
    /** Undefined once connections are not to be shared. */
    private login: SshLogin | undefined,
  ) {}

  async run(call: Call): Promise<GitResult> {
    await (this.checked ??= this.checkSettings());
    const connection = await new Promise<SharedConnection | undefined>((resolve) => {
      this.waiting.push(resolve);
      this.serve();
    });
    if (connection === undefined) return this.alone(call);
    let result: GitResult;
    try {
      result = await call(connection.variables);
      if (SESSION_REFUSED.test(result.complaint)) this.stopSharing('it allows too few sessions');
    } finally {
      connection.sessions -= 1;
      this.serve();
    }
    // Sharing must never be the reason for a failure.
    return result.ok ? result : this.alone(call);
  }

  close(): void {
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
    this.connections = this.connections.filter(({ isOpen }) => isOpen);
    if (this.login === undefined) for (const resolve of this.waiting.splice(0)) resolve(undefined);
    for (const connection of this.connections) {
      for (const resolve of this.waiting.splice(0, SESSIONS_PER_CONNECTION - connection.sessions)) {
        connection.sessions += 1;
        resolve(connection);
      }
    }
    // The first login comes alone, so that a refused key is not offered several times.
    const most = this.connections.length === 0 ? 1 : this.mostConnections - this.connections.length;
    const wanted = Math.min(most, Math.ceil(this.waiting.length / SESSIONS_PER_CONNECTION));
    while (this.login !== undefined && this.opening.size < wanted) void this.open(this.login);
    if (this.waiting.length === 0 && this.connections.every(({ sessions }) => sessions === 0))
      this.idle = setTimeout(() => this.close(), IDLE_MS).unref();
  }

  /** Only the first is worth waiting for. A host that turns another away is busy, and is not asked for more. */
  private async open(login: SshLogin): Promise<void> {
    const connection = new SharedConnection(this.git, login);
    const isFirst = this.connections.length === 0;
    this.opening.add(connection);
    const attempt = (): Promise<GitResult> => connection.open();
    const { ok, complaint } = await (isFirst ? retrying(this.name, this.log, attempt) : attempt()).catch(
      (error: unknown) => ({ ok: false, complaint: messageOf(error) }),
    );
    this.opening.delete(connection);
    if (ok) this.connections.push(connection);
    else if (isFirst) this.stopSharing(complaint);
    else this.mostConnections = 1;
    this.serve();
  }

  private stopSharing(reason: string): void {
    if (this.login !== undefined) this.log.debug(`Not sharing connections to ${this.name}: ${reason}.`);
    this.login = undefined;
  }
}
