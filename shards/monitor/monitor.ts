import type { HostStats } from '../api/stats.js';
import { livePage, liveView } from './live-page.js';
import { Exposition, METRICS_CONTENT_TYPE } from './metrics/exposition.js';
import { PageShell } from './page/page-shell.js';
import { publicStats } from './public-stats.js';
import { LoopbackServer, type Route } from './server.js';
import { TimelineSampler } from './timeline.js';

const HISTORY_MS = 600_000;
const HTML = 'text/html; charset=utf-8';

export interface Monitor {
  readonly url: string;
  close(): void;
}

/** The time of day, on a clock that does not go back. */
function nowMs(): number {
  return performance.timeOrigin + performance.now();
}

/** Calls that come while `work` is under way get its result too. */
function shared<T>(work: () => Promise<T>): () => Promise<T> {
  let underWay: Promise<T> | undefined;
  return () => {
    underWay ??= work().finally(() => {
      underWay = undefined;
    });
    return underWay;
  };
}

/** The monitor has no timer: it calls `stats` only to answer a request, and each answer adds to its history. */
export function startMonitor(port: number, stats: () => Promise<HostStats>): Promise<Monitor> {
  const shell = new PageShell('live');
  const sampler = new TimelineSampler(HISTORY_MS);
  const exposition = new Exposition();
  const sample = shared(async () => {
    const latest = await stats();
    sampler.add(nowMs(), latest);
    return latest;
  });
  const route = (type: string, render: (latest: HostStats) => string | Promise<string>): Route => ({
    type,
    body: shared(() => sample().then(render)),
  });
  const routes = new Map([
    ['/', route(HTML, () => livePage(shell, sampler.timeline()))],
    ['/view', route(HTML, () => liveView(sampler.timeline()).markup)],
    ['/metrics', route(METRICS_CONTENT_TYPE, (latest) => exposition.render(nowMs(), latest))],
    ['/stats', route('application/json; charset=utf-8', publicStats)],
  ]);
  return LoopbackServer.listen(port, { routes, policy: shell.policy });
}
