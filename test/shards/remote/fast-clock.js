/** An injected platform on whose remote thread a minute passes in 60 ms, and the date is `daysAhead`. */
export function wrapPlatform({ fs, clock }, { daysAhead }, role) {
  const fast = {
    ...clock,
    now: () => 1000 * clock.now(),
    wallMs: () => clock.wallMs() + daysAhead * 86_400_000,
  };
  return { fs, clock: role === 'remote' ? fast : clock };
}
