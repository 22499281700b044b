import type { HostStats } from '../../shards/index.js';
import { CONTROLLER_NAMES, CONTROLLERS, type Controller, type ControllerName } from './controllers.js';

/** Limiters work in steps, so over a shorter time a rate would say little. */
const WINDOW_MS = 1000;

export interface ResourceUse {
  readonly unit: Controller['unit'];
  readonly peak: number;
  /** The highest that was in force, since a phase may tune it. */
  readonly limit: number | null;
}

/** Finds each controller's peak use in a series of samples. */
export class ResourcePeaks {
  private readonly recent: { readonly atMs: number; readonly resources: HostStats['resources'] }[] = [];
  readonly uses = {} as Record<ControllerName, ResourceUse>;

  add(atMs: number, resources: HostStats['resources']): void {
    const { recent } = this;
    recent.push({ atMs, resources });
    while (recent.length > 1 && atMs - recent[1].atMs >= WINDOW_MS) recent.shift();
    const seconds = Math.max(WINDOW_MS, atMs - recent[0].atMs) / 1000;
    const window = { now: resources, before: recent[0].resources, seconds };
    for (const name of CONTROLLER_NAMES) {
      const { unit, use, limit } = CONTROLLERS[name];
      const peak = Math.max(this.uses[name]?.peak ?? 0, Math.round(use(window)));
      const [earlier, now] = [this.uses[name]?.limit, limit(resources)];
      const widest = earlier === null || now === null ? null : Math.max(earlier ?? 0, now);
      this.uses[name] = { unit, peak, limit: widest };
    }
  }
}
