import { expect, test, vi } from 'vitest';
import { groupCommit } from '../../../dist/bench/compare/stores/group-commit.js';

test('writers share a commit, but never one that had already begun', async () => {
  const commits = [];
  const finished = [];
  const commit = groupCommit(() => new Promise((resolve) => commits.push(resolve)));
  const write = (name) => commit().then(() => finished.push(name));
  const begun = (count) => vi.waitFor(() => expect(commits).toHaveLength(count), { interval: 1 });

  void write('a');
  void write('b');
  await begun(1);
  const late = write('c');
  expect(finished).toEqual([]);
  commits[0]();
  await begun(2);
  expect(finished).toEqual(['a', 'b']);
  commits[1]();
  await late;
  expect(finished).toEqual(['a', 'b', 'c']);
});
