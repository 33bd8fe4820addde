// Writes the record of a8ac3b8 from that release itself: npm test -- --testMatch '**/released/record.ts'
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, jest, test } from '@jest/globals';
import { releasedPath } from '../../scripts/lib/released.js';
import { ROOT, surfaceOf } from './surface.js';
import { TOUR_NAMES, takeTour } from './tours.js';

jest.setTimeout(600_000);

const release = releasedPath('a8ac3b8');

function write(name: string, record: object) {
  expect(record).not.toEqual({});
  mkdirSync(join(ROOT, 'test/released/a8ac3b8/outputs'), { recursive: true });
  writeFileSync(join(ROOT, `test/released/a8ac3b8/${name}.json`), JSON.stringify(record));
}

test('commands, flags and settings', async () => write('surface', await surfaceOf(release)));

test.each(TOUR_NAMES)('what the tour "%s" prints', async (name) =>
  write(`outputs/${name}`, await takeTour(name, join(release, 'bin/run.js'))),
);
