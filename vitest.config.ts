import { defineConfig } from 'vitest/config';

// Tests import the compiled files, because worker threads can run nothing else.
const shared = { testTimeout: 120_000, hookTimeout: 120_000, server: { deps: { external: [/\/dist\//] } } };

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      { test: { ...shared, name: 'unit', include: ['test/**/*.test.ts'], exclude: ['test/rocksdb/**'] } },
      { test: { ...shared, name: 'rocksdb', include: ['test/rocksdb/**/*.test.ts'] } },
    ],
  },
});
