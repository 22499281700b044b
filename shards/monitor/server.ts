import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { messageOf, ShardhostError, systemCode, toShardhostError } from '../../src/errors.js';

const ADDRESS = '127.0.0.1';
/**
 * A page elsewhere can point a name of its own at loopback, but its requests then carry that name.
 * The port may be any, since a tunnel changes it.
 */
const OWN_HOST = /^(?:127\.0\.0\.1|localhost|\[::1\])(?::\d{1,5})?$/i;
const MAX_CONNECTIONS = 64;
/** A connection that has been silent for this long gives up its place. */
const SILENCE_MS = 30_000;

export interface Route {
  readonly type: string;
  readonly body: () => Promise<string>;
}

export interface Site {
  /** By path. */
  readonly routes: ReadonlyMap<string, Route>;
  readonly policy: string;
}

interface Answer {
  readonly status: number;
  readonly type: string;
  readonly body: string;
}

function refusal(status: number, reason: string): Answer {
  return { status, type: 'text/plain; charset=utf-8', body: `${reason}\n` };
}

async function answerTo({ headers, method, url = '' }: IncomingMessage, { routes }: Site): Promise<Answer> {
  if (!OWN_HOST.test(headers.host ?? '')) return refusal(403, 'Ask for 127.0.0.1 or localhost.');
  if (method !== 'GET' && method !== 'HEAD') return refusal(405, 'The monitor is read-only.');
  const route = routes.get(url.split('?')[0]);
  if (route === undefined) return refusal(404, 'Try /, /metrics or /stats.');
  try {
    return { status: 200, type: route.type, body: await route.body() };
  } catch (error) {
    return refusal(503, `The host gave no statistics: ${toShardhostError(error).code}`);
  }
}

function send(response: ServerResponse, { status, type, body }: Answer, { policy }: Site): void {
  response.writeHead(status, {
    Allow: 'GET, HEAD',
    'Cache-Control': 'no-store',
    'Content-Length': Buffer.byteLength(body),
    'Content-Security-Policy': `${policy}; frame-ancestors 'none'`,
    'Content-Type': type,
    'Cross-Origin-Resource-Policy': 'same-origin',
    'Referrer-Policy': 'no-referrer',
    'X-Content-Type-Options': 'nosniff',
  });
  response.end(body);
}

/** A read-only server on loopback. Neither it nor its connections keep the process alive. */
export class LoopbackServer {
  readonly url: string;

  static async listen(port: number, site: Site): Promise<LoopbackServer> {
    const server = createServer((request, response) => {
      answerTo(request, site)
        .then((answer) => send(response, answer, site))
        .catch(() => response.destroy());
    });
    server.maxConnections = MAX_CONNECTIONS;
    server.timeout = SILENCE_MS;
    server.on('connection', (socket) => socket.unref());
    try {
      await once(server.listen({ host: ADDRESS, port, exclusive: true }), 'listening');
    } catch (cause) {
      const problem = systemCode(cause) === 'EADDRINUSE' ? 'the port is in use' : messageOf(cause);
      const advice = 'Set monitor.port to another, or to 0 for any free one';
      throw new ShardhostError(
        'IO_ERROR',
        `the monitor cannot listen on ${ADDRESS}:${port}: ${problem}. ${advice}`,
        { cause },
      );
    }
    // A connection that cannot be accepted, for want of descriptors say, must not end the process.
    server.on('error', () => undefined);
    return new LoopbackServer(server.unref());
  }

  private constructor(private readonly server: Server) {
    this.url = `http://${ADDRESS}:${(server.address() as AddressInfo).port}`;
  }

  /** Frees the port at once, and cuts off the requests under way. It is safe to call twice. */
  close(): void {
    this.server.close();
    this.server.closeAllConnections();
  }
}
