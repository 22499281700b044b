import { randomUUID } from 'node:crypto';
import { ShardhostError } from '../../../src/errors.js';
import type { ObjectStore, StoreCall, WriteCondition } from './object-store.js';

/** Whether each condition both lets a write through when it holds, and stops one when it does not. */
export async function probeConditions(store: ObjectStore, call: StoreCall | undefined): Promise<boolean> {
  const key = `condition-probe-${randomUUID()}`;
  const write = (text: string, condition: WriteCondition) =>
    store.put(key, Buffer.from(text), condition, call);

  const tryAll = async (): Promise<boolean> => {
    const first = await write('first', { kind: 'absent' });
    if (first === undefined || (await write('not absent', { kind: 'absent' })) !== undefined) return false;
    const unchanged = { kind: 'unchanged', version: first } as const;
    if ((await write('second', unchanged)) === undefined) return false;
    if ((await write('changed', unchanged)) !== undefined) return false;
    return Buffer.from((await store.get(key, call))?.body ?? []).toString() === 'second';
  };

  const honours = await tryAll().catch((error) => {
    if (error instanceof ShardhostError && error.code === 'UNSUPPORTED') return false;
    // The caller is not kept waiting for a store that has just failed.
    store.delete(key).catch(() => {});
    throw error;
  });
  await store.delete(key, call);
  return honours;
}
