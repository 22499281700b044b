import { defineConfig } from 'vitest/config';

// Tests import the compiled files, because worker threads can run nothing else.
const shared = { testTimeout: 120_000, hookTimeout: 120_000, server: { deps: { external: [/\/dist\//] } } };

// Folders of test/ that `npm test` leaves to projects of their own, since they are slow or need more tools.
const apart = ['rocksdb', 'monitor-tools', 'level', 'package', 'docs', 's3'];
// Likewise the tests of tools that are not shipped.
const devTools = ['test/scripts', 'test/bench/compare'];

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      {
        test: {
          ...shared,
          name: 'unit',
          // The product has no global state, and a process for each file would load and warm it up anew.
          isolate: false,
          include: ['test/**/*.test.ts'],
          exclude: [...apart.map((name) => `test/${name}`), ...devTools].map((folder) => `${folder}/**`),
        },
      },
      { test: { ...shared, name: 'dev-tools', include: devTools.map((folder) => `${folder}/**/*.test.ts`) } },
      ...apart.map((name) => ({ test: { ...shared, name, include: [`test/${name}/**/*.test.ts`] } })),
    ],
  },
});
