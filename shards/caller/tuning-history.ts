import type { Tuning } from '../../config/schema.js';
import type { Settings } from './settings.js';

export interface TuningStep {
  change: Tuning;
  isFinal: boolean;
}

/** The calls of `tune()` that may yet be refused, and those after them, so that any one can be taken back. */
export class TuningHistory {
  private base: Settings | undefined = undefined;
  private steps: TuningStep[] = [];

  /** `before` are the settings that `change` is laid over. */
  add(before: Settings, change: Tuning): TuningStep {
    if (this.steps.length === 0) this.base = before;
    const step = { change, isFinal: false };
    this.steps.push(step);
    return step;
  }

  keep(step: TuningStep): void {
    step.isFinal = true;
    while (this.steps[0]?.isFinal)
      this.base = laidOver(this.base as Settings, this.steps.shift() as TuningStep);
  }

  /** Returns the settings as if that call had never been made. */
  takeBack(step: TuningStep): Settings {
    this.steps = this.steps.filter((other) => other !== step);
    const settings = this.steps.reduce(laidOver, this.base as Settings);
    if (this.steps[0]?.isFinal) this.keep(this.steps[0]);
    return settings;
  }

  /** For a shard that has been dropped. */
  forget(shard: string): void {
    this.base = this.base?.without(shard);
    for (const step of this.steps)
      step.change = {
        ...step.change,
        shards: new Map([...step.change.shards].filter(([name]) => name !== shard)),
      };
  }
}

function laidOver(settings: Settings, { change }: TuningStep): Settings {
  try {
    return settings.tuned(change);
  } catch {
    // Its limits made sense only on top of those that were taken back.
    return settings.tuned({ ...change, resources: {} });
  }
}
