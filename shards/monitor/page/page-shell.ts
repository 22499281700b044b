import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { type Content, Html, html } from './html.js';

function asset(name: string): string {
  return readFileSync(new URL(`../assets/${name}`, import.meta.url), 'utf8');
}

function hashOf(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}

/** What surrounds a page's content: its style and its script, inlined, and a policy that allows only those. */
export class PageShell {
  readonly policy: string;
  private readonly style = asset('page.css');
  private readonly script = asset('page.js');

  /** Only a live page may make requests, and only to its own server. */
  constructor(kind: 'report' | 'live') {
    this.policy = [
      "default-src 'none'",
      `script-src ${hashOf(this.script)}`,
      `style-src ${hashOf(this.style)}`,
      'img-src data:',
      ...(kind === 'live' ? ["connect-src 'self'"] : []),
      "base-uri 'none'",
      "form-action 'none'",
    ].join('; ');
  }

  /** The empty icon keeps the browser from asking for one. */
  around(title: string, body: Content): string {
    return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${this.policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<link rel="icon" href="data:,">
<style>${new Html(this.style)}</style>
</head>
<body>
${body}
<noscript><p class="remark">The plots need JavaScript.</p></noscript>
<footer>Point at a plot for its values. Drag across it to zoom, and double-click to zoom out.</footer>
<script>${new Html(this.script)}</script>
</body>
</html>
`.markup;
  }
}
