import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { build } from 'rolldown';
import type { Workload } from './engine/workloads';
import { inBenchmarks, PYTHON } from './setting';

export interface Settings extends Workload {
  threads: number;
  folder: string;
}

export interface Turn {
  seconds: number;
  cpuSeconds: number;
  losses: number[];
}

/** A process that takes steps when it is told to, so that contenders can take turns. */
export class Contender {
  private readonly child;
  private readonly lines;

  private constructor(program: string, parameters: string[]) {
    this.child = spawn(program, parameters, { stdio: ['pipe', 'pipe', 'inherit'] });
    this.lines = createInterface(this.child.stdout)[Symbol.asyncIterator]();
  }

  /** Bundled as a runner is, so that no compiler counts towards its memory. */
  static async engine(settings: Settings): Promise<Contender> {
    const file = `${settings.folder}/step.mjs`;
    const external = (name: string) => !/^(\.|\/|@shiftwork\/)/.test(name);
    const input = inBenchmarks('engine/step.ts');
    await build({ input, external, platform: 'node', output: { file, codeSplitting: false } });
    return new Contender(process.execPath, [file, JSON.stringify(settings)]);
  }

  static pytorch(settings: Settings, layout: string): Contender {
    const script = inBenchmarks('pytorch/step.py');
    return new Contender(PYTHON, ['-B', script, JSON.stringify({ ...settings, layout })]);
  }

  async take(steps: number): Promise<Turn> {
    this.child.stdin.write(`${steps}\n`);
    const line = await this.lines.next();
    if (line.done) {
      throw new Error(`${this.child.spawnargs.join(' ')} ended early`);
    }
    return JSON.parse(line.value) as Turn;
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  async stop(): Promise<void> {
    this.child.stdin.end();
    await once(this.child, 'close');
  }
}
