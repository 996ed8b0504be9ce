import { readFileSync } from 'node:fs';
import { chartOutput, imagesOutput, tableOutput } from '@shiftwork/kit';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { CHROMIUM, launchChromium } from './support/browser';
import { temporaryFolder } from './support/folders';
import { FOREVER, outputText } from './support/jobs';
import { startCli } from './support/processes';
import { copyJob, runSql } from './support/records';
import { script, Stack } from './support/stack';

const MARKUP = '<img src=x onerror=alert(1)>';

const eventually = (read) => expect.poll(read, { timeout: 30_000 });

function shell(source, fields = {}) {
  return { kind: 'command', params: { command: ['sh', '-c', source] }, ...fields };
}

function reporting(...losses) {
  const lines = losses.map((loss, step) => `echo '{"step": ${step}, "loss": ${loss}}'`);
  return `(${lines.join('; ')}) >> $SHIFTWORK_METRICS`;
}

describe.skipIf(!CHROMIUM)('the dashboard', () => {
  let stack;
  let browser;
  let page;
  let link;
  const faults = [];

  const open = (path) => page.goto(stack.url + path);
  const see = (text) => page.getByText(text).first().waitFor();
  const region = (name) => page.getByRole('region', { name, exact: true });
  const click = (role, name) => page.getByRole(role, { name, exact: true }).click();
  const names = () => page.locator('tbody .job-link span').allTextContents();
  const status = () => page.locator('.heading .status').textContent();
  const rowsOf = (name) =>
    region(name)
      .locator('tbody tr')
      .evaluateAll((rows) => rows.map((row) => [...row.children].map((cell) => cell.textContent)));

  beforeAll(async () => {
    const settings = { SHIFTWORK_HOME: temporaryFolder() };
    const server = startCli(['up', '--port', '0', '--slots', '2'], settings);
    browser = await launchChromium();
    const printed = await server.untilPrinted(/Dashboard +((\S+)\/#token=(\S+))\n/);
    link = printed[1];
    stack = new Stack(printed[2], printed[3], server, settings);
    page = await browser.newPage({ viewport: { width: 1400, height: 900 } });
    page.on('pageerror', ({ message }) => faults.push(message));
    page.on('dialog', (dialog) => faults.push(dialog.message()) && dialog.dismiss());
    page.on('console', (line) => /Security Policy/i.test(line.text()) && faults.push(line.text()));
    page.on(
      'request',
      (sent) => new URL(sent.url()).origin === stack.url || faults.push(sent.url()),
    );
  });

  afterEach(() => expect(faults.splice(0)).toEqual([]));

  afterAll(async () => {
    await browser?.close();
    await stack?.stop();
  });

  it('refuses a wrong token, and signs in by the link that "up" prints', async () => {
    await open('/');
    await page.getByLabel('Token').fill('sw_wrong');
    await page.keyboard.press('Enter');
    await see('does not know that token');
    await page.goto(link);
    await see('No jobs yet');
    expect(page.url()).toBe(`${stack.url}/`);
  });

  it('follows a job as it runs, cancels it and retries it, with its text kept as text', async () => {
    const source = `
      let step = 0;
      console.log(${JSON.stringify(MARKUP)});
      setInterval(() => fs.appendFileSync(env.SHIFTWORK_METRICS, JSON.stringify({ step, loss: step++ }) + "\\n"), 200);`;
    await stack.submit(script(source, { name: MARKUP }));
    await page.getByRole('link', { name: MARKUP }).click();
    const last = async () => Number(await region('loss').locator('.last').textContent());
    const earlier = await last();
    await eventually(last).toBeGreaterThan(earlier);
    await click('link', 'Logs');
    await page.getByRole('log').getByText(MARKUP).waitFor();
    expect(await page.locator('h1').textContent()).toBe(MARKUP);

    await click('button', 'Cancel');
    await click('button', 'Cancel the job');
    await eventually(status).toBe('cancelled');
    await click('button', 'Retry');
    await eventually(() => page.getByRole('log').getByText(MARKUP).count()).toBe(2);
    await click('link', 'Attempts');
    await eventually(() => page.locator('tbody .status').allTextContents()).toEqual([
      'stopped',
      'running',
    ]);
    await stack.client.cancel((await stack.client.jobs()).items[0].id);
  });

  it('shows what runs where, and why a job waits', async () => {
    const running = await stack.submit(script(FOREVER, { name: 'busy' }));
    const queued = await stack.submit(shell('true', { name: 'big', resources: { pool: 'a100' } }));
    await page.keyboard.press('w');
    await region('Workers').getByRole('link', { name: 'busy' }).waitFor();
    await region('Queue')
      .getByRole('row', { name: /big.*a100/ })
      .waitFor();
    await Promise.all([running, queued].map(({ id }) => stack.client.cancel(id)));
  });

  it('overlays the curves of chosen jobs, and lists only the fields that differ', async () => {
    await stack.run(shell(reporting(3, 2, 1), { name: 'pair-a', seed: 1 }));
    await stack.run(shell(reporting(3, 2, 1), { name: 'pair-b', seed: 2 }));
    await open('/?search=pair');
    await page.getByLabel('Select pair-b').press('Space');
    await page.keyboard.press('ArrowDown');
    await page.keyboard.press('Space');
    await click('link', 'Compare 2');
    await eventually(() => rowsOf('What differs')).toEqual([['seed', '2', '1']]);
    await eventually(() => region('loss').locator('[aria-label=line] path').count()).toBe(2);
  });

  it('draws outputs by their types, and downloads them', async () => {
    const rows = [
      { method: 'tent', shift: 'fog', gain: -0.5 },
      { method: 'tent', shift: 'snow', gain: 0.25 },
      { method: MARKUP, shift: 'fog', gain: 0.75 },
    ];
    const look = { title: 'Gains', x: 'method', y: 'gain', color: 'shift' };
    const drafts = {
      table: tableOutput(rows),
      bars: chartOutput(rows, { ...look, mark: 'bar' }),
      lines: chartOutput(rows, { ...look, mark: 'line' }),
      heat: chartOutput(rows, { ...look, mark: 'heatmap', y: 'shift', color: 'gain' }),
      grid: imagesOutput(
        [{ label: 'clean', images: new Float32Array(8), captions: ['coat', 'bag'] }],
        [1, 2, 2],
      ),
    };
    const outputs = {};
    for (const [name, { type, filename, content }] of Object.entries(drafts)) {
      const { sha256, size } = await stack.client.uploadBlob({ filename }, new Blob([content]));
      outputs[name] = { type, filename, sha256, size, isFolder: false };
    }
    const { id } = await stack.run(shell('true'));
    await runSql(stack, 'UPDATE jobs SET outputs = $2 WHERE id = $1', [id, outputs]);
    await open(`/jobs/${id}`);
    const marks = (name, selector) => eventually(() => region(name).locator(selector).count());
    await marks('bars', '[aria-label=bar] rect').toBe(3);
    await marks('lines', '[aria-label=line] path').toBe(2);
    await marks('heat', '[aria-label=cell] rect').toBe(3);
    await eventually(() => rowsOf('grid')).toEqual([['clean', 'coat', 'bag']]);
    await click('button', 'gain');
    expect((await rowsOf('table')).map(([method]) => method)).toEqual([MARKUP, 'tent', 'tent']);

    const [download] = await Promise.all([
      page.waitForEvent('download'),
      click('button', 'Download table'),
    ]);
    expect(download.suggestedFilename()).toBe('table.csv');
    expect(readFileSync(await download.path(), 'utf8')).toContain('tent,fog,-0.5\n');
  });

  it("ranks a sweep's trials while it runs, with intervals over seeds", async () => {
    const job = shell(
      `[ \${vars.x} = 9 ] && sleep 600; echo "{\\"loss\\": \${vars.x}.$SHIFTWORK_SEED}" >> $SHIFTWORK_METRICS`,
    );
    const params = {
      job,
      space: { 'vars.x': [3, 1, 9] },
      seeds: [2, 4],
      objective: { metric: 'loss' },
      parallel: 1,
    };
    const { id } = await stack.submit({ kind: 'sweep', params });
    await open(`/jobs/${id}`);
    // Student's t for one degree of freedom is 12.706, and the standard error here is 0.1.
    await eventually(async () =>
      (await rowsOf('Leaderboard')).map((row) => row.slice(0, 7).join(' ')),
    ).toEqual([
      '1 succeeded 1 1.300 0.1414 0.0294 2.571',
      '0 succeeded 3 3.300 0.1414 2.029 4.571',
      '2 running 9 – – – –',
    ]);
    await see(/2 of 3 trials · about .* left/);
    expect(await region('Best so far').locator('[aria-label=dot] circle').count()).toBe(2);
    expect(await region('Parallel coordinates').locator('[aria-label=line] path').count()).toBe(3);
    await stack.client.cancel(id);
  });

  it('tells close values apart on an axis of parallel coordinates', async () => {
    const job = shell(reporting('0.91${vars.x}'));
    const params = { job, space: { 'vars.x': [10, 18] }, objective: { metric: 'loss' } };
    await open(`/jobs/${(await stack.run({ kind: 'sweep', params })).id}`);
    const ticks = region('Parallel coordinates').getByText(/^0\.91\d*$/);
    await eventually(() => ticks.allTextContents()).toEqual([
      '0.911',
      '0.9112',
      '0.9114',
      '0.9116',
      '0.9118',
    ]);
  });

  it('speaks of scripts only where a script reported nothing', async () => {
    const data = { from: 'builtin:fashion-mnist-sample', part: 'absent' };
    await open(`/jobs/${(await stack.run({ kind: 'train', inputs: { data } })).id}`);
    await see('It reported no metrics');
    expect(await page.getByText('A script reports').count()).toBe(0);
    await open(`/jobs/${(await stack.run(shell('true'))).id}`);
    await see('A script reports');
  });

  it("draws a pipeline's graph, and traces a step's input", async () => {
    const steps = {
      make: shell('echo 1 > $SHIFTWORK_OUTPUTS/data.txt'),
      use: shell('true', { name: 'reader', inputs: { data: 'step:make/data.txt' } }),
    };
    await open(`/jobs/${(await stack.run({ kind: 'pipeline', params: { steps } })).id}`);
    await eventually(() => region('Steps').locator('.edge').allTextContents()).toEqual([
      'data.txt',
    ]);
    await click('link', 'use');
    await page.getByRole('heading', { name: 'reader' }).waitFor();
    await click('link', 'Lineage');
    await region('Inputs').getByRole('link', { name: 'make' }).waitFor();
  });

  it('checks a spec as it is typed, uploads its input, submits it and reruns it', async () => {
    const type = async (text) => {
      await page.getByRole('textbox', { name: 'Spec' }).press('ControlOrMeta+a');
      await page.keyboard.insertText(text);
    };
    await open('/new');
    await see('The spec is valid.');
    await type('kind: command\nparams:\n  command: [ls]\n  arg: {}');
    await see('Line 4, params.arg: unknown key. Did you mean "args"?');
    const command = '[sh, -c, "cp -L $SHIFTWORK_INPUTS/note $SHIFTWORK_OUTPUTS/copy"]';
    await type(`kind: command\ninputs: { note: ./my note.txt }\nparams: { command: ${command} }`);
    const file = { name: 'note.txt', mimeType: 'text/plain', buffer: Buffer.from('hello') };
    await page.getByLabel('Upload ./my note.txt').setInputFiles(file);
    await see('The spec is valid.');
    await click('button', 'Submit');
    await eventually(status).toBe('succeeded');
    await click('link', 'Edit and rerun');
    await click('button', 'Submit');
    await eventually(status).toBe('succeeded');
    const [second, first] = (await stack.client.jobs({ limit: 2 })).items;
    expect(second.spec).toEqual(first.spec);
    expect(await outputText(stack, second.id, 'copy')).toBe('hello');
  });

  it('searches, sorts and scrolls 10,000 jobs, with few rows in the page', async () => {
    const { id } = await stack.run(shell('true', { project: 'many' }));
    const changes = `jsonb_build_object('name', 'run-' || n, 'summary', jsonb_build_object('score', n * 7919 % 10000))`;
    await copyJob(stack, id, 10_000, changes);
    await open('/?project=many');
    await click('button', 'score');
    await page.reload();
    await eventually(async () => (await names())[0]).toBe('run-2321');
    const scrollDown = () =>
      page.locator('.job-table').evaluate((frame) => {
        frame.scrollTop = frame.scrollHeight;
        return frame.scrollTop;
      });
    await eventually(scrollDown).toBeGreaterThan(60_000);
    expect((await names()).length).toBeLessThan(60);
    await page.keyboard.press('/');
    await page.keyboard.type('run-9999');
    await eventually(names).toEqual(['run-9999']);
    await page.getByLabel('Filter by status').selectOption('failed');
    await see('No job matches');
  });

  it('keeps the chosen theme, and says what is missing or away', async () => {
    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await background();
    await page.getByLabel('Theme').selectOption('Dark');
    await open('/jobs/00000000-0000-4000-8000-000000000000');
    await see('There is no such job');
    expect(await background()).not.toBe(light);
    await page.keyboard.press('j');
    await see('run-10000');
    await stack.server.stop();
    await see('cannot be reached');
    expect((await names())[0]).toBe('run-10000');
  });
});
