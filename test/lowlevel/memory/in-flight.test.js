import scenarios from '../../scenarios/in-flight.js';
import { testScenarios } from '../../support/child.js';
import { whereHeld } from '../../support/where.js';

testScenarios(whereHeld, 'in-flight', scenarios);
