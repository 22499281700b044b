// For a real host in which no deadline passes, however slow the machine. Timers still fire.

export const STOPPED_CLOCK = { injection: { module: import.meta.url, data: undefined } };

export function wrapPlatform({ fs, clock }) {
  return { fs, clock: { ...clock, now: () => 1 } };
}
