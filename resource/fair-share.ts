import type { Owner } from './ledger.js';

/**
 * Weighted fair queueing. An owner's virtual time runs with its use divided by its weight, and the
 * waiting owner with the lowest goes next. Being idle earns only a little credit, so what an idle
 * owner does not use is lent out, and is its own again as soon as it asks.
 */
export class FairShare {
  private readonly times = new Map<Owner, number>();
  private floor = 0;

  /** `credit` is the use that an owner of weight 1 can save up. */
  timeOf(owner: Owner, credit: number): number {
    return Math.max(this.times.get(owner) ?? 0, this.floor - credit);
  }

  charge(owner: Owner, use: number, weight: number, credit: number): void {
    this.times.set(owner, this.timeOf(owner, credit) + use / weight);
  }

  /** Says that no owner that wants the resource now is behind `time`. */
  advanceTo(time: number): void {
    this.floor = Math.max(this.floor, time);
  }

  forget(owner: Owner): void {
    this.times.delete(owner);
  }
}
