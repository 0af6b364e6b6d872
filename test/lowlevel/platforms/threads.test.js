import scenarios from '../../scenarios/threads.js';
import { testScenarios } from '../../support/child.js';
import { whereHeld } from '../../support/where.js';

testScenarios(whereHeld, 'threads', scenarios);
