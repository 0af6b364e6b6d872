module.exports = require('dml-node/lowlevel');
