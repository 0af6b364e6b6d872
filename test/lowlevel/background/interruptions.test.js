import scenarios from '../../scenarios/interruptions.js';
import { testScenarios } from '../../support/child.js';
import { whereHeld } from '../../support/where.js';

testScenarios(whereHeld, 'interruptions', scenarios);
