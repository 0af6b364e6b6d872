import scenarios from '../../scenarios/lifetimes.js';
import { testScenarios } from '../../support/child.js';
import { whereHeld } from '../../support/where.js';

testScenarios(whereHeld, 'lifetimes', scenarios);
