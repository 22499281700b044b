import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { PAGES, ROOT, readPage, withoutBlocks } from './pages.ts';

/** As GitHub makes them from headings. */
function anchorsOf(page: string): string[] {
  return [...withoutBlocks(readPage(page)).matchAll(/^#+ (.*)/gm)].map((match) =>
    match[1]
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function linksOf(page: string): string[] {
  const text = withoutBlocks(readPage(page)).replace(/`[^`\n]*`/g, 'code');
  return [...text.matchAll(/\]\(([^)\s]+)\)/g)]
    .map((match) => match[1])
    .filter((link) => !/^\w+:/.test(link));
}

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const isSound = (link: string): boolean => {
    const [path, anchor] = link.split('#');
    const target = path === '' ? page : join(dirname(page), path);
    return existsSync(join(ROOT, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
  };
  expect(linksOf(page).filter((link) => !isSound(link))).toEqual([]);
});

test('the README leads to every page', () => {
  expect(PAGES.slice(1).filter((page) => !linksOf('README.md').includes(page))).toEqual([]);
});
