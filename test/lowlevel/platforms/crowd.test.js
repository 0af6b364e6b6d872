import { join } from 'node:path';
import scenarios from '../../scenarios/crowd.js';
import { ROOT, testScenarios } from '../../support/child.js';
import { whereHeld } from '../../support/where.js';

testScenarios(whereHeld, 'crowd', scenarios, {
  DML_EMULATOR: join(ROOT, 'test/fixtures/small-queues.conf'),
});
