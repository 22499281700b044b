import { nearestName } from '../../config/nearest-name.js';
import { describeValue } from '../../config/problems.js';

export interface NamedClass {
  readonly name: string;
  readonly count: number;
}

/** `number` counts from 1. */
export function tenantName({ name, count }: NamedClass, number: number): string {
  return count === 1 ? name : `${name}-${number}`;
}

/** A tenant's name is also that of its shard. */
export function tenantNames(tenantClass: NamedClass): string[] {
  return Array.from({ length: tenantClass.count }, (_, index) => tenantName(tenantClass, index + 1));
}

/** From the name of each class, and of each tenant, to the tenants that it stands for. */
export function tenantsByName(classes: readonly NamedClass[]): Map<string, readonly string[]> {
  const byName = new Map<string, readonly string[]>();
  for (const tenantClass of classes) {
    const names = tenantNames(tenantClass);
    byName.set(tenantClass.name, names);
    for (const name of names) byName.set(name, [name]);
  }
  return byName;
}

/** For a message about a `name` that no class has. */
export function suggestClass(name: string, classes: readonly NamedClass[]): string {
  const names = classes.map((tenantClass) => tenantClass.name);
  return `did you mean ${describeValue(nearestName(name, names))}?`;
}
