import { follow } from './live.js';
import { Plots } from './plots.js';

const plots = new Plots();
plots.draw();
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => plots.repaint());

// Only the live page has these.
const status = document.getElementById('status');
const pause = document.getElementById('pause');
if (status !== null && pause !== null) void follow(plots, status, pause);
