// Made-up statistics and runs, for sizes and states that a real host would take long to reach.
import { TimelineSampler } from '../../dist/shards/monitor/report.js';
import { MIB, namesOf } from '../support/hosts.js';

export const HOSTILE_NAMES = [
  '</script><script>globalThis.injected = 1</script>',
  '"><img src=x onerror="globalThis.injected = 1">',
  "<!-- it's &amp;",
  'back\\slash "quoted"\nsecond_line 1',
  '\u001b[2J\r\u0000\u009b',
  '\u202egnp.exe\u2066\u2028',
  '\\u202e',
  '\u202e',
  '__proto__',
  `数据🙂${'long'.repeat(30)}`,
];

/** Characters that must never reach a page or a terminal as they are. Line feeds lay out both. */
export const UNSEEN = /(?!\n)[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/u;

export function shardStats(changes = {}) {
  return {
    group: null,
    open: true,
    memtableBytes: 0,
    cacheBytes: 0,
    cacheHits: 0,
    cacheMisses: 0,
    blockReads: 0,
    diskBytes: 0,
    remoteBytes: 0,
    iterators: 0,
    snapshots: 0,
    pendingCalls: 0,
    writtenBytes: 0,
    flushes: 0,
    flushedBytes: 0,
    compactions: 0,
    compactedBytes: 0,
    levels: [],
    stall: null,
    stalledMs: {},
    error: null,
    ...changes,
  };
}

/** `shards` is a list of names with their statistics. */
export function hostStats(shards, { buffered = 0, ioBytes = 0, lookups = 0 } = {}) {
  const resources = {
    blockCache: {
      capacity: 64 * MIB,
      used: 20 * MIB + buffered,
      memtableCharge: buffered,
      pinned: 0,
      hits: 9 * lookups,
      misses: lookups,
      compressed: { capacity: 0, used: 0, hits: 0, misses: 0 },
    },
    writeBufferManager: { limit: 32 * MIB, used: buffered, active: buffered, overflow: 0 },
    compactionPool: { threads: 2, running: 1, queued: 3 },
    compactionIo: { rate: 16 * MIB, bytes: ioBytes },
    deletion: { rate: 32 * MIB, pendingBytes: MIB, deletedBytes: ioBytes / 2 },
    disk: { limit: null, used: MIB + ioBytes / 2, reserved: 0 },
    openFiles: { limit: 1024, used: 300 },
  };
  return { resources, groups: {}, shards: Object.fromEntries(shards) };
}

function sampleClass(name, tenants, scale, seconds) {
  const speed = (factor) => ({
    operationsPerSecond: 9000 / scale / factor,
    p50Ms: (scale * factor) / 5,
    p99Ms: 2 * scale * factor,
  });
  const totals = (name, factor) => ({ name, operations: 5000, missed: 0, ...speed(factor) });
  return {
    ...totals(name, 1),
    tenants: tenants.map((tenant, index) =>
      totals(tenant, Math.exp(Math.sin(index) + Math.sin(index * 0.37))),
    ),
    series: Array.from({ length: 2 * seconds }, (_, index) => ({
      atMs: 500 * (index + 1),
      ...speed(1.5 + Math.sin(index * scale) / 2),
    })),
  };
}

/** `classes` is a list of names, each with the names of its tenants. */
export function sampleRun(name, classes, { slowness = 1, seconds = 20 } = {}) {
  const sampler = new TimelineSampler();
  const tenants = classes.flatMap(([, members]) => members);
  for (let second = 0; second <= seconds; second++) {
    const shards = tenants.map((tenant, index) => {
      const bytes = Math.round((second * MIB) / (1 + index));
      const stats = shardStats({
        diskBytes: 7 * bytes,
        writtenBytes: 3 * bytes,
        levels: [1, 0, 2, 4].map((files) => ({ files, bytes: files * bytes })),
        stalledMs: { writeBuffer: (400 * second) / (1 + index), level0: (10 * second ** 2) / (1 + index) },
      });
      return [tenant, stats];
    });
    sampler.add(
      1000 * second,
      hostStats(shards, {
        buffered: (10 + ((7 * second) % 20)) * MIB,
        ioBytes: 14 * MIB * second,
        lookups: second,
      }),
    );
  }
  return {
    name,
    status: 'failed',
    verdict: `One threshold of ${name} was missed.`,
    facts: [{ label: 'Duration', value: `${seconds} s` }],
    phases: [
      { name: 'calm', startMs: 0 },
      { name: classes[0][0], startMs: 400 * seconds },
    ],
    findings: [
      { text: `The write buffer held ${tenants[0]} for 8 s.`, advice: 'Raise writeBufferManager.limit.' },
    ],
    thresholds: [{ name: `${classes[0][0]} p99`, limit: '1 ms', measured: '2 ms', passed: false }],
    classes: classes.map(([className, members], index) =>
      sampleClass(className, members, slowness * 3 ** (index % 4), seconds),
    ),
    timeline: sampler.timeline(),
  };
}

export function thousandTenants() {
  return [
    ['busy', namesOf(10, 'busy-')],
    ['idle', namesOf(990, 'idle-')],
  ];
}

export const reportOf = (title, ...runs) => ({ title, facts: [{ label: 'Seed', value: '1' }], runs });

export function hostileReport() {
  const classes = HOSTILE_NAMES.slice(0, 2).map((name, index) => [
    name,
    HOSTILE_NAMES.slice(5 * index, 5 * index + 5),
  ]);
  return reportOf(
    HOSTILE_NAMES[0],
    sampleRun(HOSTILE_NAMES[1], classes),
    sampleRun(HOSTILE_NAMES[5], classes, { slowness: 2 }),
  );
}
