import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

const FENCED = /^( *)```(\w*).*\n([\s\S]*?)^\1```$/gm;
const NOT_RUN = /<!-- not run: .+ -->\s*$/;

export const readPage = (page: string): string => readFileSync(join(ROOT, page), 'utf8');
export const withoutBlocks = (text: string): string => text.replace(FENCED, '');

/** The blocks in one of `languages`, but for those that follow `<!-- not run: REASON -->`. */
export function blocksIn(languages: string[], pages = PAGES) {
  return pages.flatMap((page) => {
    const text = readPage(page);
    return [...text.matchAll(FENCED)].flatMap(({ 2: language, 3: code, index }) => {
      const before = text.slice(0, index);
      if (!languages.includes(language) || NOT_RUN.test(before)) return [];
      return { place: `${page}:${before.split('\n').length}`, language, code };
    });
  });
}
