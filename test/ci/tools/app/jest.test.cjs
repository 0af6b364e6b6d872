const exercise = require('./exercise.cjs');

test.each([1, 2])('copy %i of the package works', async () => {
  jest.resetModules();
  const outcome = await exercise(require('dml-node'), require('dml-node/lowlevel'));
  expect(outcome).toBe('e3069283, asynchronous, one instance');
});
