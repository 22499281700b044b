import puppeteer from 'puppeteer-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';

const FLAGS = [
  // Its sandbox does not start as root, which CI is.
  '--no-sandbox',
  '--disable-background-networking',
  '--disable-component-update',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** Starts Chromium for the tests of a file. The function it gives opens a page, and notes its complaints and requests. */
export function useChromium() {
  const executablePath = process.env.CHROMIUM ?? '/usr/bin/chromium';
  const launched = {};
  beforeAll(async () => {
    launched.browser = await puppeteer.launch({ executablePath, args: FLAGS, pipe: true });
  });
  afterAll(() => launched.browser?.close());

  return async (url, { width = 1280, scheme = 'light' } = {}) => {
    const page = await launched.browser.newPage();
    onTestFinished(() => page.close());
    const [complaints, requests] = [[], []];
    page.on('console', (message) => complaints.push(message.text()));
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on('request', (request) => request.url().startsWith('data:') || requests.push(request.url()));
    await page.setViewport({ width, height: 900 });
    await setScheme(page, scheme);
    await page.goto(url);
    return { page, complaints, requests };
  };
}

export const setScheme = (page, value) =>
  page.emulateMediaFeatures([{ name: 'prefers-color-scheme', value }]);

/** Runs in the page: the series that have values, and yet no pixel of their legend's colour in their plot. */
function undrawnSeries() {
  return [...document.querySelectorAll('.plot')].flatMap((box) => {
    const canvas = box.querySelector('canvas');
    if (canvas === null) return box.ariaLabel;
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext('2d');
    copy.drawImage(canvas, 0, 0);
    const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
    const { series } = JSON.parse(box.querySelector('script').textContent);
    const top = Math.max(...series.flatMap(({ values }) => values));
    return series.flatMap(({ label, shape, values }, index) => {
      if (!values.some((value) => value > (shape === 'area' ? top / 20 : 0))) return [];
      const swatch = box.parentElement.querySelectorAll('.legend .swatch')[index];
      const rgb = getComputedStyle(swatch).color.match(/\d+/g).map(Number);
      for (let at = 0; at < data.length; at += 4)
        if (data[at + 3] > 100 && rgb.every((part, channel) => Math.abs(data[at + channel] - part) < 8))
          return [];
      return `${box.ariaLabel}: ${label}`;
    });
  });
}

export async function expectPlotsDrawn(page, leastPlots) {
  await expect.poll(() => page.evaluate(undrawnSeries), { timeout: 20_000 }).toEqual([]);
  expect((await page.$$('.plot canvas')).length).toBeGreaterThanOrEqual(leastPlots);
}

export const textsOf = (page, selector) =>
  page.$$eval(selector, (found) => found.map(({ textContent }) => textContent));
