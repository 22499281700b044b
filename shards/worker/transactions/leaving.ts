import { ShardhostError } from '../../../src/errors.js';

/**
 * A rollback under this id, which no transaction has, says that the shard is fenced. No holder of a lock can
 * then be told to end, so the calls before it stop waiting. It leaves no state, since the fence may be lifted.
 */
export const LEAVING = -0x8000_0000;

export function leftWhileWaiting(): ShardhostError {
  return new ShardhostError('FENCED', 'this host began to release it while this call waited for a lock');
}
