import type { LevelWithSilent, Logger } from 'pino';
import { z } from 'zod';

export interface LogConfig {
  readonly level: LevelWithSilent;
  readonly logger?: Logger;
}

export type LogInput = Partial<LogConfig> | Logger;

/** From the most detailed. */
export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;

function isLogger(value: unknown): value is Logger {
  const candidate = value as Partial<Logger> | null | undefined;
  return typeof candidate?.child === 'function' && typeof candidate.warn === 'function';
}

/** A logger that comes without a `level` beside it keeps its own. */
function fillInLevel({ level, logger }: Partial<LogConfig>): LogConfig {
  if (logger === undefined) return { level: level ?? 'warn' };
  return { level: level ?? LOG_LEVELS.find((known) => known === logger.level) ?? 'warn', logger };
}

export const logSchema: z.ZodType<LogConfig> = z.preprocess(
  (input) => (isLogger(input) ? { logger: input } : input),
  z
    .strictObject({
      level: z.enum(LOG_LEVELS).optional(),
      logger: z
        .custom<Logger>(isLogger, { error: 'expected a pino logger, passed from code', abort: false })
        .optional(),
    })
    .transform(fillInLevel),
);
