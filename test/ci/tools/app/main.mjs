// One layer comes by import and the other by require.
import * as dml from 'dml-node';
import exercise from './exercise.cjs';
import lowLevel from './low-level.cjs';

exercise(dml, lowLevel).then(console.log);
