const assert = require('node:assert/strict');
const exercise = require('./exercise.cjs');

const entries = ['shardhost', 'shardhost/level', 'shardhost/repair'];
const required = entries.map((entry) => require(entry));

async function main() {
  console.log(await exercise(...required));
  const imported = await Promise.all(entries.map((entry) => import(entry)));
  const namesOf = (module) => Object.keys(module).sort();
  assert.deepEqual(required.map(namesOf), imported.map(namesOf));
  assert.equal(required[0].ShardhostError, imported[0].ShardhostError);
  assert.ok(require('shardhost/schema.json').properties.dir);
}

void main();
