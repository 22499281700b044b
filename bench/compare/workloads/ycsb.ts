import { Random } from '../../common/random.js';
import { byWeight } from '../../common/weighted.js';
import { zipfRanks } from '../../common/zipf.js';
import type { Workload as LoadWorkload } from '../../load/workload.js';
import { CheckedRecords } from '../checked-records.js';
import { cutValues } from '../checked-shard.js';
import { type Figure, measure } from '../figure.js';
import { KEY_BYTES } from '../keys.js';
import {
  createShards,
  IN_FLIGHT,
  lasting,
  MIB,
  repeatWhile,
  VALUE_BYTES,
  type Workload,
  writeBatches,
} from '../workload.js';

const BUDGET_BYTES = 32 * MIB;
const RECORDS = (4 * BUDGET_BYTES) / (KEY_BYTES + VALUE_BYTES);
const PHASE_MS = 4500;
/** The order that YCSB advises, with the two that insert last. */
const LETTERS = ['a', 'b', 'c', 'f', 'd', 'e'];
/** A prime: stepping by it visits every record once, and spreads the popular ones over old and new. */
const SCRAMBLE_STEP = 15_485_863;

type Traits = LoadWorkload['tenants'][number];
type Operation = (key: Buffer) => Promise<void> | void;

/** The mix and distribution are those of the load tester's preset. */
async function traitsOf(letter: string): Promise<Traits> {
  // Loaded here, so that they add nothing to the other workloads' memory.
  const { presetNamed } = await import('../../load/presets.js');
  const { loadWorkload } = await import('../../load/workload.js');
  return (await loadWorkload(presetNamed(`ycsb-${letter}`).workload)).tenants[0];
}

function recordPicker(records: CheckedRecords, loaded: number, traits: Traits, random: Random): () => number {
  const { inserts } = records;
  const pickRank = zipfRanks(traits.zipfExponent, random);
  return traits.distribution === 'latest'
    ? () => inserts.finishedPuts - 1 - pickRank(inserts.finishedPuts)
    : () => (pickRank(loaded) * SCRAMBLE_STEP) % loaded;
}

function mixedOperation(records: CheckedRecords, loaded: number, traits: Traits, random: Random): Operation {
  const { mix, scanLength } = traits;
  const pick = recordPicker(records, loaded, traits, random);
  const { min, max } = typeof scanLength === 'number' ? { min: scanLength, max: scanLength } : scanLength;
  const pickLength = (): number => min + random.below(max - min + 1);
  const choose = byWeight<{ weight: number; run: Operation }>([
    { weight: mix.get, run: (key) => records.get(key, pick()) },
    { weight: mix.put, run: (key) => records.update(key, pick()) },
    { weight: mix.readModifyWrite, run: (key) => records.readModifyWrite(key, pick()) },
    { weight: mix.scan, run: (key) => records.scan(key, pick(), pickLength()) },
    { weight: mix.insert, run: (key) => records.inserts.put(key) },
  ]);
  return (key) => choose(random.fraction()).run(key);
}

function ycsb(name: string, letters: readonly string[]): Workload {
  return {
    name,
    shardCount: 1,
    budgetBytes: BUDGET_BYTES,
    stores: ['shardhost', 'rocksdb-js', 'classic-level', 'lmdb'],

    async run(store, { scale }): Promise<Figure[]> {
      const phases = await Promise.all(letters.map(traitsOf));
      const [shard] = await createShards(store, 1);
      const loaded = Math.ceil(RECORDS * scale);
      const records = new CheckedRecords(shard, cutValues(VALUE_BYTES), loaded);
      const figures: Figure[] = await measure('load', () => writeBatches(records.inserts, loaded));
      for (const [at, traits] of phases.entries()) {
        if (traits.mix.scan > 0) records.prepareScans();
        const operation = mixedOperation(records, loaded, traits, new Random(1, at));
        const work = (): Promise<number> => repeatWhile(lasting(PHASE_MS * scale), IN_FLIGHT, operation);
        figures.push(...(await measure(letters[at].toUpperCase(), work)));
      }
      return figures;
    },
  };
}

/** All six after one load, and then each by itself. */
export const YCSB_WORKLOADS: readonly Workload[] = [
  ycsb('ycsb', LETTERS),
  ...LETTERS.toSorted().map((letter) => ycsb(`ycsb ${letter}`, [letter])),
];
