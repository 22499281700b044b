import { completeConfig } from '../../config/config-input.js';
import { loadHostConfig } from '../../config/host-config.js';
import { EXIT_OK } from '../exit-status.js';
import type { Invocation } from '../invocation.js';
import { jsonText } from '../terminal-text.js';

export async function check(run: Invocation, [file]: string[]): Promise<number> {
  const config = await loadHostConfig(file);
  for (const warning of config.warnings) run.note(`warning: ${warning}`);
  await run.output.line(jsonText(completeConfig(config)));
  return EXIT_OK;
}
