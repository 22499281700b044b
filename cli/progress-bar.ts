const BAR_CELLS = 30;
const PLAIN_LINES_PER_STAGE = 4;
const CLEAR_LINE = '\r\x1b[2K';

export interface ProgressStream {
  readonly isTTY?: boolean;
  readonly columns?: number;
  write(text: string): unknown;
}

/** One line that redraws itself on a terminal, and a few plain lines anywhere else. */
export class ProgressBar implements Disposable {
  private readonly stream: ProgressStream;
  private readonly redraws: boolean;
  private lastStep = '';

  constructor(stream: ProgressStream) {
    this.stream = stream;
    this.redraws = stream.isTTY === true && process.env.TERM !== 'dumb';
  }

  update(stage: string, fraction: number, detail: string): void {
    const percent = `${Math.floor(fraction * 100)}%`;
    if (this.redraws) {
      const bar = '█'.repeat(Math.round(fraction * BAR_CELLS)).padEnd(BAR_CELLS, '░');
      const line = `${stage.padEnd(10)} ${bar} ${percent.padStart(4)}  ${detail}`;
      // A line that wrapped could not be drawn over.
      this.stream.write(CLEAR_LINE + line.slice(0, (this.stream.columns || 80) - 1));
      return;
    }
    const step = `${stage} ${Math.floor(fraction * PLAIN_LINES_PER_STAGE)}`;
    if (step !== this.lastStep) this.stream.write(`${stage}: ${percent}, ${detail}\n`);
    this.lastStep = step;
  }

  [Symbol.dispose](): void {
    if (this.redraws) this.stream.write(CLEAR_LINE);
  }
}
