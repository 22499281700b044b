// What passes between the command and the process that runs a load test.

import type { ErrorData } from '../../src/errors.js';
import type { LoadResult } from './result.js';
import type { Progress, Recording } from './run.js';
import type { ScratchHostConfig } from './scratch-host.js';
import type { Workload } from './workload.js';

export interface Order {
  readonly workload: Workload;
  readonly host: ScratchHostConfig;
  readonly wantsRecording: boolean;
}

export interface Outcome {
  readonly result: LoadResult;
  readonly recording: Recording | undefined;
}

export type Request = { readonly kind: 'run'; readonly order: Order } | { readonly kind: 'stop' };

export type Reply =
  | { readonly kind: 'note'; readonly text: string }
  | { readonly kind: 'progress'; readonly progress: Progress }
  | { readonly kind: 'measured'; readonly outcome: Outcome }
  | { readonly kind: 'error'; readonly error: ErrorData };
