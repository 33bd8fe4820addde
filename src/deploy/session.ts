// The workstation's half of the conversation with templates/deploy/host.sh.
import { ExitCode, PupistryError } from '../basics/errors.js';
import { KiB, MiB, formatDuration } from '../basics/units.js';
import { type Contents, withFiles } from '../environment/remembered-times.js';
import type { ResourceCounts } from '../format/node-state.js';
import { LARGEST_QUESTION } from '../puppet/exchange-server.js';
import { valuesIn } from '../puppet/real-facts.js';
import { countsIn } from '../puppet/run-report.js';
import { failureOf, wasCancelled } from '../puppet/run.js';
import { addCounts } from '../puppet/sequence.js';
import { type Archive, type PackedTree, archiveOf } from './archive.js';
import { diagnoseRefusal, diagnoseStart } from './diagnose.js';
import type { Share } from './host-data.js';
import type { HostScript } from './host-script.js';
import type { Line } from './lines.js';
import { type Verdict, failure } from './result.js';
import { CODE_DIRECTORY } from './shipment.js';
import type { Connection } from './ssh.js';
import type { DeployTarget } from './targets.js';
import { timesArchive } from './times.js';

/** What we keep of a file that the host sends, in characters. A long summary is slow to parse, which would hold up every host. */
const LARGEST_FILE = { facts: 8 * MiB, summary: 16 * KiB, times: 8 * MiB, question: LARGEST_QUESTION };
/** Each costs us an evaluation. A compile asks about as often as its includes nest. */
const MOST_QUESTIONS = 500;

export interface SessionPlan {
  target: DeployTarget;
  script: HostScript;
  code: PackedTree;
  contents: Contents;
  /** The files that hand them to Puppet, by path. */
  facts: Readonly<Record<string, string>>;
  share: Share | undefined;
  /** Whether Puppet may ask about Connect's files, which a host cannot evaluate. */
  usesConnect?: boolean | undefined;
  /** Empty for one run of the environment's own manifest. */
  manifests: readonly string[];
  noop: boolean;
  timeoutSeconds: number;
  /** The host keeps the time limit. We give up on one that is silent for this much longer. */
  patienceSeconds: number;
  stop: AbortSignal | undefined;
  say(line: string): void;
}

export class Session {
  counts: ResourceCounts | null = null;
  readonly #plan: SessionPlan;
  readonly #connection: Connection;
  #started = false;
  #cleanedUp = false;
  #running = false;
  #runs = 0;
  #questions = 0;
  #clock = '';
  #noop = true;
  #verdict: Verdict | undefined;
  #receiving: { name: keyof typeof LARGEST_FILE; text: string } | undefined;
  readonly #received = { facts: '', summary: '', times: '', question: '' };
  /** Each thing is sent once, however often it is asked for. */
  readonly #sent = new Set<string>();
  #timer: NodeJS.Timeout | undefined;

  constructor(plan: SessionPlan, connection: Connection) {
    this.#plan = plan;
    this.#connection = connection;
  }

  async run(): Promise<Verdict> {
    const { script, stop } = this.#plan;
    const onStop = (): void => (this.#started ? this.#connection.stopSending() : this.#connection.drop());
    stop?.addEventListener('abort', onStop);
    try {
      this.#restartTimer();
      void this.#connection.send(script.text);
      for await (const line of this.#connection.lines) await this.#hear(line);
      return this.#conclude(await this.#connection.ended);
    } finally {
      clearTimeout(this.#timer);
      stop?.removeEventListener('abort', onStop);
      this.#connection.drop();
    }
  }

  async #hear({ text, ended }: Line): Promise<void> {
    const { mark } = this.#plan.script;
    if (text.startsWith(`${mark} `)) {
      const [event = '', subject = '', ...rest] = text.slice(mark.length + 1).split(' ');
      await this.#onEvent(event, subject, rest.join(' '));
    } else if (this.#receiving === undefined) {
      if (text !== '') this.#plan.say(text);
    } else if (this.#receiving.text.length < LARGEST_FILE[this.#receiving.name]) {
      this.#receiving.text += ended ? `${text}\n` : text;
    }
  }

  async #onEvent(event: string, subject: string, detail: string): Promise<void> {
    const plan = this.#plan;
    if (event === 'hello') this.#started = true;
    else if (event === 'clock') this.#clock = subject;
    else if (event === 'want' && subject === 'answer') await this.#sendAnswer();
    else if (event === 'want') await this.#onWant(subject, detail);
    else if (event === 'ran' && this.#running) this.#onRan(subject, detail === 'noop');
    else if (event === 'begin' && Object.hasOwn(LARGEST_FILE, subject))
      this.#receiving = { name: subject as keyof typeof LARGEST_FILE, text: '' };
    else if (event === 'end' && this.#receiving !== undefined) {
      this.#received[this.#receiving.name] = this.#receiving.text;
      this.#receiving = undefined;
    } else if (event === 'refused' && !(subject === 'truncated' && this.#isStopped()))
      this.#end(diagnoseRefusal(plan.target, subject, detail));
    else if (event === 'agent')
      plan.say('Warning: This host has an agent, whose next run may undo this one.');
    else if (event === 'left') plan.say(`Warning: Could not remove ${subject}. The next deploy will try.`);
    this.#cleanedUp ||= event === 'bye' || event === 'left';
  }

  async #onWant(what: string, packing: string): Promise<void> {
    const { code, facts, manifests } = this.#plan;
    const key = what === 'run' ? `run ${this.#runs}` : what;
    if (this.#verdict !== undefined || this.#isStopped() || this.#isComplete() || this.#sent.has(key))
      return this.#connection.stopSending();
    this.#sent.add(key);
    this.#restartTimer();
    if (what === 'code') return this.#send(code.open(packing === 'gzip'));
    if (what === 'facts')
      return this.#send(archiveOf(Object.entries(facts).map(([path, text]) => [path, Buffer.from(text)])));
    if (what === 'data') return this.#sendData();
    if (what === 'times') return this.#sendTimes();
    if (what !== 'run') return this.#end(diagnoseRefusal(this.#plan.target, 'nonsense', ''));
    if (manifests.length > 0)
      this.#plan.say(`Manifest ${this.#runs + 1} of ${manifests.length}: ${manifests[this.#runs]}`);
    this.#running = true;
    await this.#connection.send('go\n');
  }

  /** Only to a host whose facts bear out its node file. */
  async #sendData(): Promise<void> {
    const { share, target } = this.#plan;
    if (share?.dependsOnFacts === true) {
      const real = valuesIn(this.#received.facts);
      this.#received.facts = '';
      if (real === undefined) return this.#end(diagnoseRefusal(target, 'no-facts', ''));
      try {
        share.check(real);
      } catch (error) {
        if (!(error instanceof PupistryError)) throw error;
        return this.#end(failure('failed', error.message, error.advice));
      }
    }
    const root = `${CODE_DIRECTORY}/${target.environment}`;
    await this.#send(
      archiveOf([...(share?.files ?? [])].map(([path, content]) => [`${root}/${path}`, content])),
    );
  }

  /** It is made of what the host sent, and so tells the host nothing that it did not have. */
  async #sendAnswer(): Promise<void> {
    const { question } = this.#received;
    this.#received.question = '';
    if (this.#verdict !== undefined || this.#isStopped()) return this.#connection.stopSending();
    if (!this.#running || this.#plan.usesConnect !== true || (this.#questions += 1) > MOST_QUESTIONS)
      return this.#end(diagnoseRefusal(this.#plan.target, 'nonsense', ''));
    const { replyAboutConnect } = await import('../puppet/connect.js');
    await this.#send(archiveOf([['answer', Buffer.from(await replyAboutConnect(question))]]));
  }

  #sendTimes(): Promise<void> {
    const { contents, share } = this.#plan;
    const archive = timesArchive(withFiles(contents, share?.files ?? []), this.#received.times, this.#clock);
    this.#received.times = '';
    return this.#send(archive);
  }

  async #send({ length, chunks }: Archive): Promise<void> {
    await this.#connection.send(`${length}\n`);
    for await (const chunk of chunks) {
      if (this.#isStopped() || this.#verdict !== undefined) return;
      await this.#connection.send(chunk);
    }
  }

  #onRan(status: string, noop: boolean): void {
    const { manifests, timeoutSeconds } = this.#plan;
    const counts = countsIn(this.#received.summary);
    const cutShort =
      status === 'late' ? `did not finish within ${formatDuration(timeoutSeconds)}, and was ended` : null;
    const ending = { exitCode: Number(status), cutShort };
    const error = failureOf(ending, counts);
    const manifest = manifests[this.#runs];
    this.#running = false;
    this.#runs += 1;
    this.#noop &&= noop || this.#plan.noop;
    this.counts = addCounts([this.counts, counts]);
    if (error === null) return;
    const message = manifest ? `${manifest}: ${error}` : error;
    if (wasCancelled(ending)) this.#end(failure('stopped', message, 'Deploy again when the host is back.'));
    else this.#end(failure('failed', message, null, ExitCode.puppetFailed));
  }

  /** At the end of its input, the host cleans up and leaves. */
  #end(verdict: Verdict): void {
    this.#verdict ??= verdict;
    this.#connection.stopSending();
  }

  #restartTimer(): void {
    const seconds = this.#plan.timeoutSeconds + this.#plan.patienceSeconds;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      const silence = `The host did not answer within ${formatDuration(seconds)}.`;
      if (!this.#isComplete())
        this.#verdict ??= this.#running
          ? lost(silence)
          : failure(this.#started ? 'failed' : 'unreachable', silence);
      this.#connection.drop();
    }, seconds * 1000);
  }

  #conclude({ exitCode, remarks }: Awaited<Connection['ended']>): Verdict {
    if (this.#verdict !== undefined) return this.#verdict;
    if (this.#isComplete()) {
      if (!this.#cleanedUp)
        this.#plan.say('Warning: The host did not confirm that it has removed its folder.');
      return { outcome: this.#noop ? 'noop' : 'applied', exitCode: ExitCode.done, error: null, advice: null };
    }
    if (this.#running && !this.#cleanedUp) return lost('The connection ended while Puppet was running.');
    const next = this.#runs === 0 ? 'Puppet ran' : this.#plan.manifests[this.#runs];
    if (this.#isStopped()) return failure('stopped', `Stopped before ${next}.`);
    if (!this.#started) return diagnoseStart(this.#plan.target, exitCode, remarks);
    return failure('failed', `The connection ended before ${next}.`, 'Deploy again.');
  }

  #isComplete(): boolean {
    return this.#runs >= Math.max(1, this.#plan.manifests.length);
  }

  #isStopped(): boolean {
    return this.#plan.stop?.aborted === true;
  }
}

function lost(error: string): Verdict {
  return failure(
    'lost',
    error,
    'Puppet runs on to its end, and the host then cleans up. Deploy again to see the result.',
  );
}
