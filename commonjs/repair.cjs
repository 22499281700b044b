const load = () => import('../dist/shards/repair.js');

exports.verifyShards = async (...args) => (await load()).verifyShards(...args);
exports.salvageShard = async (...args) => (await load()).salvageShard(...args);
