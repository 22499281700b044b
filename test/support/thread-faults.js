// Faults for a real host. Each of its threads loads this module, and a test switches the rules
// through shared memory.
import { setTimeout as sleep } from 'node:timers/promises';

const ALWAYS = 2 ** 30;
const FILE_CALLS = ['read', 'write', 'truncate', 'sync'];
const PATH_CALLS = ['open', 'list', 'makeDirectory', 'remove', 'rename', 'link', 'syncDirectory', 'tryLock'];

/**
 * A rule is `{ call, path, role?, mode?, action }`. `path` is a pattern, and `mode` picks the files that
 * are opened in it. The action is an error code,
 * `exit` to end the thread, `hold` to keep a sync waiting while the rule is on, or milliseconds of delay.
 */
export class ThreadFaults {
  constructor(rules) {
    this.names = Object.keys(rules);
    this.words = new Int32Array(new SharedArrayBuffer(8 * this.names.length));
    this.injection = { module: import.meta.url, data: { rules: Object.values(rules), words: this.words } };
  }

  on(name, times = ALWAYS) {
    Atomics.store(this.words, 2 * this.names.indexOf(name), times);
  }

  off(name) {
    this.on(name, 0);
  }

  hits(name) {
    return Atomics.load(this.words, 2 * this.names.indexOf(name) + 1);
  }
}

export function wrapPlatform({ fs, clock }, { rules, words }, role) {
  const isOn = (index) => Atomics.load(words, 2 * index) > 0;
  const wrap = (target, call, fileOf) => {
    const original = target[call].bind(target);
    const mine = [...rules.entries()].filter(
      ([, rule]) => rule.call === call && (rule.role ?? role) === role,
    );
    if (mine.length === 0) return;
    const fire = (args) => {
      const [path, mode] = fileOf(args);
      const applies = ([at, rule]) => isOn(at) && rule.path.test(path) && (rule.mode ?? mode) === mode;
      const [index, rule] = mine.find(applies) ?? [];
      if (rule === undefined) return undefined;
      Atomics.sub(words, 2 * index, 1);
      Atomics.add(words, 2 * index + 1, 1);
      if (rule.action === 'exit') process.exit(7);
      if (rule.action === 'hold' || typeof rule.action === 'number') return { index, action: rule.action };
      throw Object.assign(new Error(`${rule.action}: injected, ${call} '${path}'`), { code: rule.action });
    };
    target[call] = call.startsWith('sync')
      ? async (...args) => {
          const { index, action } = fire(args) ?? {};
          if (typeof action === 'number') await sleep(action);
          while (action === 'hold' && isOn(index)) await sleep(2);
          return original(...args);
        }
      : (...args) => {
          fire(args);
          return original(...args);
        };
  };

  const open = fs.open.bind(fs);
  fs.open = (path, mode) => {
    const file = open(path, mode);
    for (const call of FILE_CALLS) wrap(file, call, () => [path, mode]);
    return file;
  };
  for (const call of PATH_CALLS) wrap(fs, call, (args) => args);
  return { fs, clock };
}
