import type { ChildProcess } from 'node:child_process';
import { StringDecoder } from 'node:string_decoder';
import { LIMITS } from '@shiftwork/protocol';

/** Cuts bytes into lines. One that never ends is cut at the limit, so it cannot fill the memory. */
export class LineSplitter {
  private readonly decoder = new StringDecoder();
  private rest = '';

  constructor(
    private readonly onLine: (line: string) => void,
    private readonly longest: number = LIMITS.logLineLength,
  ) {}

  write(bytes: Buffer): void {
    const lines = (this.rest + this.decoder.write(bytes)).split('\n');
    this.rest = lines.pop() ?? '';
    lines.forEach((line) => this.emit(line));
    if (this.rest.length > this.longest) {
      this.end();
    }
  }

  end(): void {
    if (this.rest !== '') {
      this.emit(this.rest);
    }
    this.rest = '';
  }

  /** A progress bar redraws its line after a carriage return. Only the last drawing counts. */
  private emit(line: string): void {
    this.onLine(line.split('\r').findLast((drawing) => drawing !== '') ?? '');
  }
}

const LAST_LINES = 5;

/** Passes on a child's output, and keeps the end of its standard error for a failure's message. */
export class Output {
  onLine: (stream: 'stdout' | 'stderr', line: string) => void = () => {};
  private readonly lastErrors: string[] = [];

  constructor(child: ChildProcess) {
    for (const stream of ['stdout', 'stderr'] as const) {
      const splitter = new LineSplitter((line) => this.receive(stream, line));
      child[stream]?.on('data', (bytes: Buffer) => splitter.write(bytes));
      child[stream]?.on('close', () => splitter.end());
    }
  }

  /** A sentence on how a process ended, with its last words. */
  describeEnd(subject: string, { exitCode, signalCode }: ChildProcess): string {
    const end = signalCode ? `was killed by ${signalCode}` : `exited with the status ${exitCode}`;
    return [`${subject} ${end}.`, ...this.lastErrors].join('\n');
  }

  private receive(stream: 'stdout' | 'stderr', line: string): void {
    if (stream === 'stderr' && line.trim() !== '') {
      this.lastErrors.push(line.slice(0, 500));
      this.lastErrors.splice(0, this.lastErrors.length - LAST_LINES);
    }
    this.onLine(stream, line);
  }
}
