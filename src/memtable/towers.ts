import { LINK_BYTES, LINKS_AT } from './node.js';

// The links of a node of height 2, in each kind of memtable:
//
//   skipList, vector   order 0 ‖ order 1 ‖ older ‖ later
//   hashed             bucket 0 ‖ order 0 ‖ bucket 1 ‖ order 1 ‖ older ‖ later
//
// `order` is the list of all nodes. `older` leads to the last node before it with the same key, and
// `later` to the node that was written next.

/** Which of a node's links belong to a list. */
export interface Tower {
  /** Where the link of level 0 lies in a node. */
  readonly at: number;
  /** From one level's link to the next. */
  readonly stride: number;
}

export const ONLY_TOWER: Tower = { at: LINKS_AT, stride: LINK_BYTES };
export const BUCKET_TOWER: Tower = { at: LINKS_AT, stride: 2 * LINK_BYTES };
export const TOWER_BESIDE_BUCKET: Tower = { at: LINKS_AT + LINK_BYTES, stride: 2 * LINK_BYTES };
