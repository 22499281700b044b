// Fails on an import cycle, or an import against the arrows cli -> bench -> shards -> src, resource, config.
// Type-only and dynamic imports count like any other.
// Usage: node scripts/check-imports.mjs [ROOT]
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';

const PUBLIC_ENTRIES = ['shards/index.ts', 'shards/repair.ts'];
const LEAVES = ['src/errors.ts', 'src/bytes/', 'src/io/clock.ts', 'src/io/file-system.ts'];
const NOT_SHIPPED = ['bench/compare/', 'bench/peers/'];

/** What each folder may import, besides itself and the leaves. */
const ALLOWED = {
  cli: ['bench/', 'config/', ...PUBLIC_ENTRIES],
  bench: ['config/', 'shards/monitor/report.ts', ...PUBLIC_ENTRIES],
  shards: ['src/', 'resource/', 'config/'],
  src: [],
  resource: [],
  config: [],
};

// Patterns are enough because the formatter starts every import and export on a line of its own.
const COMMENT = /^\s*(?:\/\/.*|\/\*[\s\S]*?\*\/)/gm;
const STATIC_IMPORT = /^(?:import\s*|(?:import|export)\s[\w\s$,*{}]*?\bfrom\s*)['"]([^'"]+)['"]/gm;
const DYNAMIC_IMPORT = /\bimport\(\s*['"`]([^'"`]+)['"`]/g;

const root = process.argv[2] ?? '.';

function sourceFiles(folder) {
  if (!existsSync(join(root, folder))) return [];
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`;
    if (entry.isDirectory()) return entry.name === 'node_modules' ? [] : sourceFiles(path);
    return /\.[cm]?[jt]s$/.test(path) ? [path] : [];
  });
}

/** The project's file that `specifier` names, or undefined for a package. */
function resolveImport(file, specifier) {
  if (specifier === 'shardhost') return PUBLIC_ENTRIES[0];
  if (!specifier.startsWith('.')) return undefined;
  const path = posix.join(posix.dirname(file), specifier);
  return existsSync(join(root, path)) ? path : path.replace(/\.([cm]?)js$/, '.$1ts');
}

function importsOf(file) {
  const code = readFileSync(join(root, file), 'utf8').replace(COMMENT, '');
  const matches = [...code.matchAll(STATIC_IMPORT), ...code.matchAll(DYNAMIC_IMPORT)];
  return new Set(matches.flatMap((match) => resolveImport(file, match[1]) ?? []));
}

function isAmong(places, file) {
  return places.some((place) => (place.endsWith('/') ? file.startsWith(place) : file === place));
}

function brokenRule(file, target) {
  if (isAmong(LEAVES, target)) return undefined;
  if (isAmong(LEAVES, file)) return 'a leaf may import only other leaves';
  if (isAmong(NOT_SHIPPED, target) && !isAmong(NOT_SHIPPED, file)) {
    return 'shipped code may not import the peer comparison';
  }
  const [folder] = file.split('/');
  const places = [`${folder}/`, ...ALLOWED[folder]];
  return isAmong(places, target)
    ? undefined
    : `${folder}/ may import only ${places.join(', ')} and the leaves`;
}

function findCycles(graph) {
  const cycles = [];
  const finished = new Set();
  const visit = (file, trail) => {
    if (finished.has(file)) return;
    if (trail.includes(file)) {
      cycles.push([...trail.slice(trail.indexOf(file)), file]);
      return;
    }
    for (const target of graph.get(file) ?? []) visit(target, [...trail, file]);
    finished.add(file);
  };
  for (const file of graph.keys()) visit(file, []);
  return cycles;
}

const files = Object.keys(ALLOWED).flatMap(sourceFiles).sort();
const graph = new Map(files.map((file) => [file, importsOf(file)]));
const problems = findCycles(graph).map((cycle) => `Import cycle: ${cycle.join(' -> ')}`);
for (const [file, targets] of graph) {
  for (const target of targets) {
    const rule = brokenRule(file, target);
    if (rule !== undefined) problems.push(`${file} imports ${target}: ${rule}`);
  }
}

for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exitCode = 1;
else console.log(`Checked the imports of ${files.length} files.`);
