import type { Plots } from './plots.js';

const INTERVAL_MS = 1000;
/** The page rests this many times as long as its last request took, so that watching a large host costs it little. */
const REST_FACTOR = 10;
const PATIENCE_MS = 10_000;

async function fetchView(): Promise<Element | null> {
  try {
    const response = await fetch('view', { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!response.ok) return null;
    return new DOMParser().parseFromString(await response.text(), 'text/html').querySelector('main');
  } catch {
    return null;
  }
}

/** Keeps the page up to date. While it is paused or hidden, it asks nothing of the host. */
export async function follow(plots: Plots, status: HTMLElement, pause: HTMLElement): Promise<never> {
  let isPaused = false;
  let restMs = INTERVAL_MS;
  const say = (text: string, tone: string): void => {
    status.className = `badge ${tone}`;
    if (status.textContent !== text) status.textContent = text;
  };
  const sayState = (): void => (isPaused ? say('Paused', 'neutral') : say('Live', 'good'));
  pause.addEventListener('click', () => {
    isPaused = !isPaused;
    pause.textContent = isPaused ? 'Resume' : 'Pause';
    sayState();
  });
  sayState();
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, restMs));
    if (isPaused || document.hidden) continue;
    const askedMs = performance.now();
    const next = await fetchView();
    restMs = Math.min(PATIENCE_MS, Math.max(INTERVAL_MS, REST_FACTOR * (performance.now() - askedMs)));
    const shown = document.querySelector('main');
    if (isPaused || shown === null) continue;
    if (next === null) {
      say('The host does not answer', 'bad');
      continue;
    }
    plots.update(shown, next);
    plots.draw();
    sayState();
  }
}
