const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

/** Such as `512 B`, `1.5 KiB` or `256 MiB`: at most one decimal, and valid as a size in a config. */
export function formatBytes(bytes: number): string {
  let amount = Math.round(bytes);
  let unit = 0;
  // From 1023.95 on, rounding would print 1024 of the smaller unit.
  for (; Math.abs(amount) >= 1023.95 && unit < BYTE_UNITS.length - 1; unit++) amount /= 1024;
  return `${Number(amount.toFixed(1))} ${BYTE_UNITS[unit]}`;
}
