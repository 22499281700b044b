// For a Node that cannot `require` an ES module: before 20.19, and 22 before 22.12. A function that
// returns a promise can load its module first. For the classes, see scripts/build-commonjs.mjs.
exports.ShardhostError = require('../dist/commonjs/src/errors.js').ShardhostError;
exports.openHost = async (config) => (await import('../dist/shards/index.js')).openHost(config);
