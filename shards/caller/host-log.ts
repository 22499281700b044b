import { createRequire } from 'node:module';
import type { Logger } from 'pino';
import { LOG_LEVELS, type LogConfig } from '../../config/log.js';
import type { CallerApi, LogLevel } from '../transport/protocol.js';

/** Most hosts never log at their level, so pino is loaded by the first line. */
export class HostLog implements Pick<CallerApi, 'log'> {
  private logger: Logger | undefined;

  constructor(private readonly config: LogConfig) {
    this.logger = config.logger?.child({}, { level: config.level });
  }

  log(level: LogLevel, message: string, shard?: string): void {
    if (this.logger === undefined) {
      if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(this.config.level)) return;
      const { pino }: typeof import('pino') = createRequire(import.meta.url)('pino');
      this.logger = pino({ name: 'shardhost', level: this.config.level }, process.stderr);
    }
    this.logger[level](shard === undefined ? {} : { shard }, message);
  }
}
