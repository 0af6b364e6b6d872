const exercise = require('./exercise.cjs');

exercise(require('dml-node'), require('dml-node/lowlevel')).then(console.log);
