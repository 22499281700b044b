import { expect, test } from 'vitest';
import { LoneEngine } from '../support/lone-engine.js';
import { SeededRandom } from '../support/seeded-random.js';
import { SimulatedFileSystem } from '../support/simulated-file-system.js';

const sorted = (model) => [...model].sort(([a], [b]) => (a < b ? -1 : 1));

test.each([1, 2, 3])(
  'an engine agrees with a map through flushes, compactions and kills (seed %i)',
  async (seed) => {
    const choices = new SeededRandom(seed);
    const random = () => choices.fraction();
    const below = (limit) => Math.floor(random() * limit);
    let fs = new SimulatedFileSystem({ seed });
    let lone = await LoneEngine.open(fs, '/db');
    const model = new Map();
    let deepLevels = 0;
    for (let step = 1; step <= 4000; step++) {
      const entries = Array.from({ length: 1 + below(3) }, () => [
        `key${below(random() < 0.2 ? 3 : 2000)}`,
        random() < 0.2 ? undefined : String(random()).repeat(random() < 0.01 ? 300 : below(4)),
      ]);
      await lone.write(entries);
      for (const [key, value] of entries) value === undefined ? model.delete(key) : model.set(key, value);
      const key = `key${below(2000)}`;
      expect(lone.get(key)).toBe(model.get(key));
      if (step % 400 !== 0) continue;

      expect(lone.scan()).toEqual(sorted(model));
      expect(lone.scan({ reverse: true })).toEqual(sorted(model).reverse());
      deepLevels = Math.max(
        deepLevels,
        lone.engine.levels.slice(1).filter((level) => level.files > 0).length,
      );
      if (step % 1200 === 0) await lone.engine.compact();
      const killed = fs.afterKill();
      await lone.engine.close();
      expect(fs.openFileCount).toBe(0);
      if (step % 800 === 0) fs = killed;
      lone = await LoneEngine.open(fs, '/db');
    }
    expect(deepLevels).toBeGreaterThan(1);
    await lone.engine.close();
  },
);
