#!/usr/bin/env node
import { runCommand } from './program.js';

const INTERRUPTED_GRACE_MS = 1000;

// A failed write is dealt with by whoever made it. Without a listener it would also end the process.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

const status = await runCommand(process.argv.slice(2), process);
if (status !== undefined) process.exitCode = status;
// After a signal, a reader that has stopped reading, such as a pager, must not keep the process alive.
if (Number(process.exitCode) > 128) setTimeout(() => process.exit(), INTERRUPTED_GRACE_MS).unref();
