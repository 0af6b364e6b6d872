import scenarios from '../../scenarios/teardown.js';
import { testScenarios } from '../../support/child.js';
import { whereHeld } from '../../support/where.js';

testScenarios(whereHeld, 'teardown', scenarios);
