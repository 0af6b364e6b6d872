import test from 'ava';
import scenarios from '../../scenarios/hostile.js';
import { testScenarios } from '../../support/child.js';

testScenarios(test, 'hostile', scenarios);
