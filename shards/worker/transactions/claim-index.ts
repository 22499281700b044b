import { type Claim, type KeyClaim, overlap, type RangeClaim } from './claims.js';

/** Who has claimed what. Ranges are rare, and are searched one by one. */
export class ClaimIndex<Owner> {
  /** How many claims have been looked at one by one. Its user resets it. */
  steps = 0;
  private readonly keys = new Map<KeyClaim, Owner[]>();
  private readonly ranges = new Map<RangeClaim, Owner>();

  get isEmpty(): boolean {
    return this.keys.size === 0 && this.ranges.size === 0;
  }

  get rangeCount(): number {
    return this.ranges.size;
  }

  /** The owner must not have the claim yet. */
  add(claim: Claim, owner: Owner): void {
    if (typeof claim !== 'string') this.ranges.set(claim, owner);
    else if (this.keys.get(claim)?.push(owner) === undefined) this.keys.set(claim, [owner]);
  }

  remove(claim: Claim, owner: Owner): void {
    if (typeof claim !== 'string') {
      this.ranges.delete(claim);
      return;
    }
    const owners = this.keys.get(claim) ?? [];
    if (owners.length > 1) owners.splice(owners.indexOf(owner), 1);
    else this.keys.delete(claim);
  }

  /** Calls `visit` for the claims that overlap this one, until it returns true. */
  find(claim: Claim, visit: (owner: Owner, theirs: Claim) => boolean): boolean {
    this.steps += this.ranges.size + (typeof claim === 'string' ? 0 : this.keys.size);
    for (const key of typeof claim === 'string' ? [claim] : this.keys.keys()) {
      if (overlap(claim, key) && this.keys.get(key)?.some((owner) => visit(owner, key))) return true;
    }
    for (const [range, owner] of this.ranges) if (overlap(claim, range) && visit(owner, range)) return true;
    return false;
  }
}
