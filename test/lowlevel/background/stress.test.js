import scenarios from '../../scenarios/stress.js';
import { testScenarios } from '../../support/child.js';
import { whereHeld } from '../../support/where.js';

testScenarios(whereHeld, 'stress', scenarios);
