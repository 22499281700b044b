import { ProgressBar, type ProgressStream } from './progress-bar.js';

const TICK_MS = 250;
/** Work that ends sooner shows nothing. */
const QUIET_TICKS = 4;
const TICKS_PER_PLAIN_LINE = 20;
const CLEAR_LINE = '\r\x1b[2K';

export interface WorkDone {
  readonly detail: string;
  /** Left out where the total is unknown. */
  readonly fraction?: number;
}

/** Shows how far work has come, once it has gone on for a second. */
export class SlowProgress implements Disposable {
  private readonly bar: ProgressBar;
  private readonly timer: NodeJS.Timeout;
  private ticks = 0;

  constructor(
    private readonly stream: ProgressStream,
    private readonly stage: string,
    private readonly look: () => WorkDone,
  ) {
    this.bar = new ProgressBar(stream);
    this.timer = setInterval(() => this.tick(), TICK_MS).unref();
  }

  [Symbol.dispose](): void {
    clearInterval(this.timer);
    if (this.ticks >= QUIET_TICKS) this.bar[Symbol.dispose]();
  }

  private tick(): void {
    if (++this.ticks < QUIET_TICKS) return;
    const { stream, stage } = this;
    const { detail, fraction } = this.look();
    const line = `${stage}: ${detail}`;
    if (fraction !== undefined) this.bar.update(stage, Math.min(fraction, 1), detail);
    else if (stream.isTTY && process.env.TERM !== 'dumb')
      stream.write(CLEAR_LINE + line.slice(0, (stream.columns || 80) - 1));
    else if ((this.ticks - QUIET_TICKS) % TICKS_PER_PLAIN_LINE === 0) stream.write(`${line}\n`);
  }
}
