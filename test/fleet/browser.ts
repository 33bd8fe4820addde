import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { onCleanUp, scratch } from '../support/scratch.js';

const FLAGS = [
  '--headless',
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP * ~NOTFOUND',
  '--remote-debugging-pipe',
];

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the protocol's messages have no types here
type Message = any;

/** Chromium, driven through its DevTools pipe, on which each JSON message ends with a NUL. */
export function startBrowser() {
  const home = scratch();
  const sandbox = process.getuid?.() === 0 ? ['--no-sandbox'] : [];
  const child = spawn('chromium', [...FLAGS, ...sandbox, `--user-data-dir=${home}`], {
    env: { PATH: process.env.PATH, HOME: home },
    stdio: ['ignore', 'ignore', 'ignore', 'pipe', 'pipe'],
  });
  const [input, output] = [child.stdio[3] as Writable, child.stdio[4] as Readable];
  const ended = once(child, 'exit');
  const listeners = new Set<(message: Message) => void>();
  let partial = '';
  let lastId = 0;
  input.on('error', () => undefined);
  output.setEncoding('utf8').on('data', (text) => {
    const messages = (partial + text).split('\0');
    partial = messages.pop()!;
    for (const message of messages) listeners.forEach((listener) => listener(JSON.parse(message)));
  });

  function next(matches: (message: Message) => boolean): Promise<Message> {
    return new Promise((resolve, reject) => {
      const listener = (message: Message) =>
        matches(message) && listeners.delete(listener) && resolve(message);
      listeners.add(listener);
      ended.then(() => reject(new Error('Chromium has ended.')), reject);
    });
  }

  async function send(method: string, params = {}, sessionId?: string) {
    const id = ++lastId;
    input.write(`${JSON.stringify({ id, method, params, sessionId })}\0`);
    const { result, error } = await next((message) => message.id === id);
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  }

  onCleanUp(() => Promise.allSettled([send('Browser.close'), ended]));

  async function open(file: string) {
    const { targetId } = await send('Target.createTarget', { url: 'about:blank' });
    const { sessionId } = await send('Target.attachToTarget', { targetId, flatten: true });
    const call = (method: string, params = {}) => send(method, params, sessionId);
    const requests: string[] = [];
    const complaints: string[] = [];
    listeners.add(({ sessionId: from, method, params }) => {
      if (from !== sessionId) return;
      if (method === 'Network.requestWillBeSent') requests.push(params.request.url);
      if (method === 'Log.entryAdded') complaints.push(params.entry.text);
      if (method === 'Runtime.exceptionThrown')
        complaints.push(params.exceptionDetails.exception.description);
    });
    for (const domain of ['Page', 'Network', 'Log', 'Runtime']) await call(`${domain}.enable`);
    await call('Emulation.setDeviceMetricsOverride', {
      width: 1280,
      height: 860,
      deviceScaleFactor: 1,
      mobile: false,
    });
    const loaded = next(
      (message) => message.sessionId === sessionId && message.method === 'Page.loadEventFired',
    );
    await call('Page.navigate', { url: pathToFileURL(file).href });
    await loaded;

    async function evaluate(expression: string) {
      const { result, exceptionDetails } = await call('Runtime.evaluate', {
        expression,
        returnByValue: true,
      });
      if (exceptionDetails) throw new Error(result.description);
      return result.value;
    }
    const find = (selector: string) => `document.querySelector(${JSON.stringify(selector)})`;
    const texts = (selector: string): Promise<string[]> =>
      evaluate(
        `[...document.querySelectorAll(${JSON.stringify(selector)})].map((found) => found.textContent)`,
      );

    /** With the keyboard alone. */
    async function press(selector: string) {
      await evaluate(`${find(selector)}.focus()`);
      await call('Input.dispatchKeyEvent', {
        type: 'keyDown',
        key: 'Enter',
        text: '\r',
        windowsVirtualKeyCode: 13,
      });
    }

    async function type(selector: string, text: string) {
      await evaluate(`${find(selector)}.focus(); ${find(selector)}.select()`);
      await call('Input.insertText', { text });
    }

    return { call, evaluate, texts, press, type, requests, complaints };
  }

  return { open };
}
