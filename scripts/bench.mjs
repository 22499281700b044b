// Compares shardhost with other stores. Build first, or use `npm run bench -- --help`.
import { runBenchCommand } from '../dist/bench/compare/command.js';

const interruption = new AbortController();
for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => interruption.abort());

try {
  process.exitCode = await runBenchCommand(process.argv.slice(2), interruption.signal);
} catch (error) {
  if (!interruption.signal.aborted) throw error;
  process.exitCode = 130;
}
