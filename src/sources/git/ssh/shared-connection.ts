import type { ChildProcess } from 'node:child_process';
import { existsSync, mkdtempSync } from 'node:fs';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../basics/errors.js';
import { type GitResult, type GitRunner, collectComplaint } from '../run-git.js';
import type { SshLogin } from './command.js';

const LOGIN_MS = 30_000;
const POLL_MS = 5;
/** A socket's path holds about 100 bytes, and ssh and the shell would each read more into other characters. */
const USABLE_FOLDER = /^\/[\w./+-]{0,59}$/;
/** Without SendEnv, the sessions could not ask for git's newer protocol. */
const MASTER = ['-N', '-o', 'ControlMaster=yes', '-o', 'ControlPersist=no', '-o', 'SendEnv=GIT_PROTOCOL'];

/**
 * Its input closes when we let go or end, even by SIGKILL. That ends ssh, and clears the socket's folder away.
 * The folder outlives an ssh that dies first, or another user could put a socket there and answer git as the host.
 */
const whileWeLive = (command: string): string => `{ ${command} "$@"; rm -f "$0/socket"; } </dev/null &
trap '' TERM; exec >/dev/null 2>&1
read -r _; kill 0; rm -rf "$0"`;

/** One login, through which several gits reach a host at once. */
export class SharedConnection {
  sessions = 0;
  private isClosed = false;
  private socket = '';
  private child: ChildProcess | undefined;

  constructor(
    private readonly git: GitRunner,
    private readonly login: SshLogin,
  ) {}

  get isOpen(): boolean {
    return !this.isClosed && this.child !== undefined && existsSync(this.socket);
  }

  /** For git. Should the connection be gone, ssh logs in by itself. */
  get variables(): Record<string, string> {
    return { GIT_SSH_COMMAND: `${this.login.command} -o ControlMaster=no -o ControlPath=${this.socket}` };
  }

  /** It never throws, since git can do without it. */
  async open(): Promise<GitResult> {
    const complaint = await this.logIn().catch(messageOf);
    const ok = this.isOpen;
    if (!ok) this.letGo();
    return { ok, stdout: Buffer.alloc(0), complaint: complaint || 'ssh did not log in' };
  }

  /** It ends after its last session, since until then a git may still look for the socket. */
  close(): void {
    this.isClosed = true;
    if (this.sessions === 0) this.letGo();
  }

  endSession(): void {
    this.sessions -= 1;
    if (this.isClosed) this.close();
  }

  private letGo(): void {
    this.child?.stdin?.destroy();
    this.child = undefined;
  }

  /** Returns what ssh has said. It makes the socket once it has logged in. */
  private async logIn(): Promise<string | undefined> {
    if (this.isClosed) return undefined;
    const folder = mkdtempSync(join(USABLE_FOLDER.test(tmpdir()) ? tmpdir() : '/tmp', 'pupistry-ssh-'));
    this.socket = join(folder, 'socket');
    const args = [folder, ...MASTER, '-o', `ControlPath=${this.socket}`, ...this.login.destination];
    const script = whileWeLive(this.login.command);
    const child = (this.child = this.git.start({ script, args, configured: true }));
    const complaint = child.stderr && collectComplaint(child.stderr);
    const ended = new AbortController();
    child.stderr?.on('close', () => ended.abort());
    for (const event of ['error', 'exit']) child.on(event, () => this.child === child && this.letGo());
    for (const handle of [child, ...(child.stdio as unknown as (Socket | null)[])]) handle?.unref();
    const deadline = performance.now() + LOGIN_MS;
    while (!this.isOpen && this.child === child && !ended.signal.aborted && performance.now() < deadline)
      await sleep(POLL_MS);
    return complaint?.();
  }
}
