// Prints the outcome of the conformance cases as JSON, and fails if any did. Its argument is a JSON
// array of settings, in which `emulate` holds the options of a platform.

import process from 'node:process';
import { Platform, runtimeInfo } from 'dml-node';
import { runConformance } from '../support/conformance.js';

const outcomes = [];
for (const { emulate, ...setting } of JSON.parse(process.argv[2] ?? '[{}]')) {
  outcomes.push(
    await runConformance({ ...setting, platform: emulate && Platform.emulate(emulate) }),
  );
}
console.log(JSON.stringify({ isa: runtimeInfo().isa, outcomes }));
process.exitCode = outcomes.some(({ failures }) => failures.length > 0) ? 1 : 0;
