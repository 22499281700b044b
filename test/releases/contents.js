// What each stored host holds. The stored folders were written from this, so it must never change.

export const SMALL = {
  writeBufferSize: '16KiB',
  blockSize: 512,
  compaction: { targetFileSize: '2KiB', levelBaseSize: '4KiB' },
};
export const CREATED_OPTIONS = { ...SMALL, wal: 'sync', compression: 'none', weight: 3 };

const keyOf = (index) => `key${String(index).padStart(4, '0')}`;

/** Batches, oldest first. All but the last are flushed. */
export function batchesOf(shard) {
  return [1, 3, 5, 7, 11, 13, 17].map((step) =>
    Array.from({ length: Math.ceil(360 / step) }, (_, index) =>
      step > 1 && index % 4 === 0
        ? { type: 'del', key: keyOf(index * step) }
        : { type: 'put', key: keyOf(index * step), value: `${shard} ${step} ${(index * 7919) % 10_007}` },
    ),
  );
}

/** Every key that was ever written, with `undefined` for those since deleted. */
export function modelOf(shard) {
  return new Map(batchesOf(shard).flatMap((batch) => batch.map(({ key, value }) => [key, value])));
}
