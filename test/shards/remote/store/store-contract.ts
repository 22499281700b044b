import { createHash, randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { ObjectStore, UploadSource } from '../../../../dist/shards/remote/store/object-store.js';

export const ALWAYS = { kind: 'always' } as const;
export const ABSENT = { kind: 'absent' } as const;
export const unchanged = (version) => ({ kind: 'unchanged', version }) as const;
export const bytes = (text: string) => Buffer.from(text);
export const digest = (content: Uint8Array) => createHash('sha256').update(content).digest('hex');

export async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const found: T[] = [];
  for await (const item of items) found.push(item);
  return found;
}

export const keysOf = async (store: ObjectStore, prefix = '') =>
  (await all(store.list(prefix))).map(({ key }) => key);

export const rangeOf = async (store: ObjectStore, key: string, start: number, end: number) =>
  Buffer.concat(await all(store.download(key, start, end)));

export async function textOf(store: ObjectStore, key: string): Promise<string | undefined> {
  const found = await store.get(key);
  return found && Buffer.from(found.body).toString();
}

/** Gives every piece in the same buffer, as a reader of files would. */
export function sourceOf(content: Buffer): UploadSource {
  return {
    bytes: content.length,
    async *read(start, end) {
      const buffer = Buffer.alloc(64 * 1024);
      for (let at = start; at < end; at += buffer.length)
        yield buffer.subarray(0, content.copy(buffer, 0, at, Math.min(end, at + buffer.length)));
    },
  };
}

/** A source that stops before its last bytes until `resume` is called. */
export function pausedSource(content: Buffer) {
  let resume: () => void;
  let reach: () => void;
  const resumed = new Promise<void>((resolve) => {
    resume = resolve;
  });
  const paused = new Promise<void>((resolve) => {
    reach = resolve;
  });
  const source: UploadSource = {
    bytes: content.length,
    async *read(start, end) {
      if (end < content.length) return yield* sourceOf(content).read(start, end);
      yield* sourceOf(content).read(start, end - 1);
      reach();
      await resumed;
      yield content.subarray(-1);
    },
  };
  onTestFinished(() => resume());
  return { source, paused, resume };
}

/** Large enough for three parts of the least size that S3 takes. */
export const LARGE = randomBytes(11 * 1024 * 1024 + 7);

/** What every store does. `fresh` makes an empty remote, and gives the means to open it. */
export function storeContract(fresh: () => Promise<() => Promise<ObjectStore>>): void {
  const freshStore = async () => (await fresh())();

  describe('small objects', () => {
    test('are written, replaced, read by another client and deleted', async () => {
      const open = await fresh();
      const [store, other] = [await open(), await open()];
      expect(await store.get('a/b')).toBeUndefined();
      const first = await store.put('a/b', bytes('one'), ALWAYS);
      const second = await store.put('a/b', bytes('two'), ALWAYS);
      expect(second).not.toBe(first);
      expect((await other.get('a/b')).version).toBe(second);
      expect(await textOf(other, 'a/b')).toBe('two');
      expect(await other.get('a')).toBeUndefined();
      expect(await other.get('a/b/c')).toBeUndefined();
      await store.delete('a');
      expect(await keysOf(other)).toEqual(['a/b']);
      await store.delete('a/b');
      await store.delete('a/b');
      expect(await other.get('a/b')).toBeUndefined();
      await store.put('a', bytes(''), ABSENT);
      expect(await textOf(other, 'a')).toBe('');
    });

    test('are written only if the condition holds', async () => {
      const store = await freshStore();
      const first = await store.put('k', bytes('one'), ABSENT);
      expect(await store.put('k', bytes('rival'), ABSENT)).toBeUndefined();
      const second = await store.put('k', bytes('two'), unchanged(first));
      expect(second).toBeDefined();
      expect(await store.put('k', bytes('stale'), unchanged(first))).toBeUndefined();
      expect(await textOf(store, 'k')).toBe('two');
      await store.delete('k');
      expect(await store.put('k', bytes('gone'), unchanged(second))).toBeUndefined();
      expect(await store.honoursConditions()).toBe(true);
      expect(await keysOf(store)).toEqual([]);
    });

    test('go to exactly one of the clients that race for them', async () => {
      const open = await fresh();
      const stores = await Promise.all([1, 2, 3, 4].map(open));
      let condition: Parameters<ObjectStore['put']>[2] = ABSENT;
      for (let round = 0; round < 5; round++) {
        const versions = await Promise.all(
          stores.map((store, index) => store.put('owner', bytes(`${round} ${index}`), condition)),
        );
        expect(versions.filter(Boolean)).toHaveLength(1);
        expect(await textOf(stores[0], 'owner')).toBe(`${round} ${versions.findIndex(Boolean)}`);
        condition = unchanged(versions.find(Boolean));
      }
    });
  });

  describe('keys', () => {
    test('are listed by any prefix, in the order of their UTF-8', async () => {
      const store = await freshStore();
      const keys = ['.a', 'a b+c%2F&<', 'a-b', 'a.b', 'a/b/c', 'a/c', 'a0', 'b', '\uff5e', '\u{1f600}'];
      await Promise.all(keys.map((key) => store.put(key, bytes(key), ALWAYS)));
      expect(await all(store.list(''))).toEqual(keys.map((key) => ({ key, bytes: bytes(key).length })));
      for (const prefix of ['a', 'a/', 'a/b', 'a/c/', 'a b+', '.', 'none/'])
        expect(await keysOf(store, prefix)).toEqual(keys.filter((key) => key.startsWith(prefix)));
      for (const key of keys) expect(await textOf(store, key)).toBe(key);
    });

    test('cannot leave the remote', async () => {
      const store = await freshStore();
      const refused = { code: 'INVALID_ARGUMENT' };
      for (const key of ['', '..', '../x', 'a/../../x', '/x', 'a//b', 'a/', 'a\\b', 'a\0', 'x.~store/0']) {
        await expect(store.get(key)).rejects.toMatchObject(refused);
        await expect(store.put(key, bytes('x'), ALWAYS)).rejects.toMatchObject(refused);
        await expect(store.upload(key, sourceOf(bytes('x')))).rejects.toMatchObject(refused);
        await expect(rangeOf(store, key, 0, 1)).rejects.toMatchObject(refused);
        await expect(store.delete(key)).rejects.toMatchObject(refused);
      }
      await expect(keysOf(store, '../')).rejects.toMatchObject(refused);
      await expect(store.dropUnfinishedUploads('../')).rejects.toMatchObject(refused);
    });
  });

  describe('streamed objects', () => {
    test.each([0, 1, 200_000, LARGE.length])('of %i bytes come back whole', async (size) => {
      const store = await freshStore();
      const content = LARGE.subarray(0, size);
      await store.upload('t/1.sst', sourceOf(content));
      expect(await all(store.list('t/'))).toEqual([{ key: 't/1.sst', bytes: size }]);
      expect(digest(await rangeOf(store, 't/1.sst', 0, size))).toBe(digest(content));
    });

    test('are read by ranges, many at once under one signal', async () => {
      const store = await freshStore();
      await store.upload('t', sourceOf(LARGE.subarray(0, 500_000)));
      const { signal } = new AbortController();
      await Promise.all(
        Array.from({ length: 40 }, async (_, index) => {
          const [start, end] = [index * 7001, index * 12_000];
          const pieces = await all(store.download('t', start, end, { signal }));
          expect(digest(Buffer.concat(pieces))).toBe(digest(LARGE.subarray(start, end)));
        }),
      );
    });

    test('are freed piece by piece for a caller that only borrows them', async () => {
      const store = await freshStore();
      const content = LARGE.subarray(0, 1_000_000);
      await store.upload('t', sourceOf(content));
      const [lent, copies] = [[], []];
      for await (const piece of store.download('t', 0, content.length, { borrows: true })) {
        lent.push(piece);
        copies.push(Buffer.from(piece));
      }
      expect(digest(Buffer.concat(copies))).toBe(digest(content));
      expect(lent.map((piece) => piece.buffer.byteLength)).toEqual(copies.map(() => 0));
    });

    test('are corrupt if missing or too short', async () => {
      const store = await freshStore();
      await store.put('t', bytes('12345'), ALWAYS);
      for (const [key, start, end] of [
        ['none', 0, 1],
        ['none', 0, 0],
        ['t', 0, 6],
        ['t', 5, 6],
        ['t', 6, 6],
      ] as const) {
        await expect(rangeOf(store, key, start, end)).rejects.toMatchObject({
          code: 'CORRUPTION',
          message: expect.stringContaining(`${store.url}/${key}`),
        });
      }
      await expect(rangeOf(store, 't', 3, 2)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    });

    test.each([100_000, 6_000_000])('of %i bytes do not appear if their source is at fault', async (size) => {
      const store = await freshStore();
      const { read } = sourceOf(LARGE);
      async function* failing(start, end) {
        yield* read(start, end === size ? end - 1 : end);
        if (end === size) throw Object.assign(new Error('the disk is gone'), { code: 'EIO' });
      }
      async function* overlong(start, end) {
        yield* read(start, end);
        yield bytes('x');
      }
      const upload = (read) => store.upload('t', { bytes: size, read });
      await expect(upload(failing)).rejects.toThrow('the disk is gone');
      await expect(upload((start, end) => read(start, end - 1))).rejects.toThrow('fewer than');
      await expect(upload(overlong)).rejects.toThrow('more than');
      expect(await keysOf(store)).toEqual([]);
    });

    test('appear only when whole, and not at all if dropped before', async () => {
      const store = await freshStore();
      const [dropped, kept] = [pausedSource(LARGE), pausedSource(LARGE)];
      const failure = store.upload('a/b1', dropped.source).catch((error) => error);
      const success = store.upload('a/b', kept.source);
      await Promise.all([dropped.paused, kept.paused]);
      expect(await keysOf(store)).toEqual([]);
      await store.dropUnfinishedUploads('a/b1');
      dropped.resume();
      kept.resume();
      await success;
      expect(await failure).toMatchObject({ code: 'IO_ERROR' });
      await store.dropUnfinishedUploads('');
      expect(await keysOf(store)).toEqual(['a/b']);
    });
  });

  describe('calls', () => {
    test("end with their signal's reason, even while their source waits", async () => {
      const store = await freshStore();
      const reason = new Error('enough');
      const controller = new AbortController();
      const { source, paused, resume } = pausedSource(LARGE.subarray(0, 100_000));
      const upload = store.upload('t', source, controller);
      await paused;
      controller.abort(reason);
      await expect(upload).rejects.toBe(reason);
      resume();
      await expect(store.put('t', bytes('x'), ALWAYS, controller)).rejects.toBe(reason);
      await expect(all(store.list('', controller))).rejects.toBe(reason);
      expect(await keysOf(store)).toEqual([]);
    });

    test('end when the store closes', async () => {
      const store = await freshStore();
      await store.upload('t', sourceOf(LARGE.subarray(0, 1_000_000)));
      const pieces = store.download('t', 0, 1_000_000)[Symbol.asyncIterator]();
      await pieces.next();
      const get = store.get('t').catch((error) => error);
      await store.close();
      expect(await get).toMatchObject({ code: 'CLOSED' });
      await expect(pieces.next()).rejects.toMatchObject({ code: 'CLOSED' });
      await expect(store.delete('t')).rejects.toMatchObject({ code: 'CLOSED' });
    });
  });
}
