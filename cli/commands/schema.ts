import { hostJsonSchema } from '../../config/json-schema.js';
import { EXIT_OK } from '../exit-status.js';
import type { Invocation } from '../invocation.js';
import { jsonText } from '../terminal-text.js';

export async function schema(run: Invocation): Promise<number> {
  await run.output.line(jsonText(hostJsonSchema()));
  return EXIT_OK;
}
