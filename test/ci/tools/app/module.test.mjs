// For Jest's ESM mode and for Vitest.
import * as dml from 'dml-node';
import exercise from './exercise.cjs';
import lowLevel from './low-level.cjs';

test('the package works', async () => {
  expect(await exercise(dml, lowLevel)).toBe('e3069283, asynchronous, one instance');
});
