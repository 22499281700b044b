import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { renderReport } from '../../dist/shards/monitor/report.js';
import { visible } from '../../dist/shards/monitor/visible-text.js';
import { binary, fill, KIB, newFolder, TINY, testHost, until } from '../support/hosts.js';
import { expectPlotsDrawn, setScheme, textsOf, useChromium } from './chromium.js';
import { HOSTILE_NAMES, hostileReport, reportOf, sampleRun, thousandTenants, UNSEEN } from './samples.js';

const open = useChromium();

function saved(report) {
  const file = join(newFolder(), 'report.html');
  writeFileSync(file, renderReport(report));
  return pathToFileURL(file).href;
}

const overflowOf = (page) => page.evaluate(() => document.documentElement.scrollWidth - innerWidth);

async function expectNamesAsText(page) {
  expect(await textsOf(page, 'td .name')).toEqual(expect.arrayContaining(HOSTILE_NAMES.map(visible)));
  expect(await page.evaluate(() => [globalThis.injected ?? null, document.images.length])).toEqual([null, 0]);
  expect((await textsOf(page, 'main'))[0]).not.toMatch(UNSEEN);
}

test('a report of 1,000 tenants draws every series in both schemes and at any width, with no request', async () => {
  const url = saved(reportOf('Many', sampleRun('a', thousandTenants())));
  const { page, complaints, requests } = await open(url);
  await expectPlotsDrawn(page, 14);
  expect(await page.evaluate(() => document.body.scrollHeight)).toBeLessThan(3000);
  await setScheme(page, 'dark');
  await expectPlotsDrawn(page, 14);

  await page.setViewport({ width: 340, height: 700 });
  await expect.poll(() => overflowOf(page), { timeout: 20_000 }).toBe(0);
  await expectPlotsDrawn(page, 14);
  expect({ complaints, requests }).toEqual({ complaints: [], requests: [url] });
});

test('the report that the load command writes draws every series', async () => {
  const file = join(newFolder(), 'report.html');
  const command = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
  await promisify(execFile)(process.execPath, [
    command,
    'load',
    'noisy-neighbour',
    '--duration',
    '3s',
    '--report',
    file,
  ]);
  const { page, complaints, requests } = await open(pathToFileURL(file).href);
  await expectPlotsDrawn(page, 12);
  expect(await textsOf(page, '.legend .name')).toEqual(expect.arrayContaining(['quiet', 'noisy', 'limit']));
  expect({ complaints, requests }).toEqual({ complaints: [], requests: [page.url()] });
});

test('pointing at a plot gives its values, dragging zooms, and a double click zooms out', async () => {
  const { page } = await open(saved(reportOf('One', sampleRun('a', [['c', ['t']]]))));
  const { x, y, width } = await (await page.$('.u-over')).boundingBox();
  const tipAt = async (fraction) => {
    await page.mouse.move(x + fraction * width, y + 21);
    await page.mouse.move(x + fraction * width, y + 20);
    return page.$eval('.u-over:hover .tip', (tip) =>
      [tip.firstChild, ...tip.querySelectorAll('bdi, b')].map((part) => part.textContent).join(' '),
    );
  };
  expect(await tipAt(0.025)).toBe('0.5 s c 6,000');
  await tipAt(0.5);
  await page.mouse.down();
  await tipAt(0.75);
  await page.mouse.up();
  expect(await tipAt(0.5)).toMatch(/^12.5 s /);
  await page.mouse.click(x + width / 2, y + 20, { count: 2 });
  expect(await tipAt(0.5)).toMatch(/^10 s /);
});

test('hostile names stay text in a comparison', async () => {
  const url = saved(hostileReport());
  const { page, complaints, requests } = await open(url, { width: 400 });
  await expectPlotsDrawn(page, 32);
  await page.hover('.u-over');
  expect(await textsOf(page, '.u-over:hover .tip .name')).toEqual([
    HOSTILE_NAMES[1],
    visible(HOSTILE_NAMES[5]),
  ]);
  await expectNamesAsText(page);
  expect(await page.title()).toBe(HOSTILE_NAMES[0]);
  expect(await overflowOf(page)).toBe(0);
  expect({ complaints, requests }).toEqual({ complaints: [], requests: [url] });
});

test('the report of a run that measured nothing draws without complaint', async () => {
  const { page, complaints } = await open(
    saved(reportOf('Early', sampleRun('a', [['c', ['t']]], { seconds: 0 }))),
  );
  await page.hover('.u-over');
  await expectPlotsDrawn(page, 12);
  expect(complaints).toEqual([]);
});

test('the live page follows a host from empty to busy, pauses, and says when the host has gone', async () => {
  const host = await testHost({ monitor: { port: 0 } });
  const { page, complaints, requests } = await open(host.monitorUrl);
  const says = (selector, text) => until(async () => (await textsOf(page, selector)).includes(text));
  const firstCanvas = await page.$('[aria-label^=Writes] canvas');

  for (const name of HOSTILE_NAMES)
    await host.createShard(name, { ...TINY, limits: { writeRate: '64KiB/s' } });
  await Promise.all(HOSTILE_NAMES.map((name) => fill(binary(host, name), 256 * KIB)));
  await says('.legend .name', 'writeRate');
  await says('figcaption span', '10 of 10 waited at all');
  await expectPlotsDrawn(page, 11);
  await expectNamesAsText(page);
  expect(await firstCanvas.evaluate((canvas) => canvas.isConnected)).toBe(true);
  expect(complaints).toEqual([]);
  expect(new Set(requests)).toEqual(new Set([`${host.monitorUrl}/`, `${host.monitorUrl}/view`]));

  await page.click('#pause');
  await says('#status', 'Paused');
  await host.close();
  await page.click('#pause');
  await says('#status', 'The host does not answer');
  await expectPlotsDrawn(page, 11);
});
