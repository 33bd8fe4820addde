import { describe, expect, test } from '@jest/globals';
import { proxyFor } from '../../src/basics/proxy.js';

describe("the proxy for a module's source", () => {
  test.each([
    ['https://a.example', { HTTPS_PROXY: 's:1', http_proxy: 'p:2' }, 'http://s:1'],
    ['http://a.example', { HTTPS_PROXY: 's:1', http_proxy: 'p:2' }, 'http://p:2'],
    ['https://a.example', { HTTPS_PROXY: ' ', http_proxy: 'http://p:2/' }, 'http://p:2/'],
    ['https://a.example', {}, undefined],
  ])('%s with %j uses %s', (url, variables, proxy) => {
    expect(proxyFor('source', new URL(url), null, variables)).toBe(proxy);
  });

  test.each([
    ['*', 'https://a.example', true],
    ['x.test, A.example', 'https://b.a.example', true],
    ['.a.example', 'https://a.example', true],
    ['*.a.example', 'https://b.a.example', true],
    ['a.example', 'https://nota.example', false],
    ['a.example:443', 'https://a.example', true],
    ['a.example:8443', 'https://a.example', false],
    ['10.0.0.0/8', 'http://10.1.2.3', true],
    ['10.0.0.0/8,10.0.0.0/99', 'http://11.1.2.3', false],
    ['::1', 'http://[::1]:81', true],
  ])('NO_PROXY=%s exempts %s: %s', (NO_PROXY, url, exempt) => {
    expect(proxyFor('source', new URL(url), 'http://p:1', { NO_PROXY }) === undefined).toBe(exempt);
  });

  test('a variable that is no HTTP proxy is named, without its value', () => {
    expect(() =>
      proxyFor('source', new URL('https://a.example'), null, { https_proxy: 'socks5://me:secret@p' }),
    ).toThrow(/^The variable https_proxy is not the URL of an HTTP or HTTPS proxy\.$/);
  });
});

describe('the proxy for a store', () => {
  test.each([
    [{ https_proxy: 'http://p:1' }, 'http://p:1'],
    [{ HTTPS_PROXY: 'p:1' }, 'http://p:1'],
    [{ ALL_PROXY: 'http://p:1', https_proxy: '' }, 'http://p:1'],
    [{ http_proxy: 'http://p:1' }, undefined],
    [{ https_proxy: 'p:1', no_proxy: 'localhost, .example.com' }, undefined],
    [{ https_proxy: 'p:1', NO_PROXY: 'S3.example.com:443' }, undefined],
    [{ https_proxy: 'p:1', no_proxy: '*' }, undefined],
    [{ https_proxy: 'p:1', no_proxy: 'ample.com,,s3.example.com:80' }, 'http://p:1'],
  ])('is chosen from %j', (variables, chosen) => {
    expect(proxyFor('store', new URL('https://s3.example.com'), null, variables)).toBe(chosen);
  });
});

test.each([
  ['proxy_uri under no_proxy', 'http://set:1', { no_proxy: '*' }, 'http://set:1', undefined],
  ['proxy_uri and a variable', 'http://set:1', { https_proxy: 'socks5://p' }, 'http://set:1', 'http://set:1'],
  [
    'both cases of a variable',
    null,
    { https_proxy: 'lower', HTTPS_PROXY: 'upper' },
    'http://lower',
    'http://upper',
  ],
  ['all_proxy', null, { all_proxy: 'p' }, 'http://p', undefined],
  ["the other scheme's variable", null, { http_proxy: 'p' }, undefined, 'http://p'],
])('a store and a source each keep their own rule for %s', (_, setting, variables, store, source) => {
  const url = new URL('https://a.example');
  expect(proxyFor('store', url, setting, variables)).toBe(store);
  expect(proxyFor('source', url, setting, variables)).toBe(source);
});
