import { once } from 'node:events';
import http, { type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';

export interface ProxiedRequest {
  /** S3's name for it, such as `UploadPart`. */
  readonly operation: string;
  readonly url: URL;
  readonly headers: IncomingHttpHeaders;
}

export type Fault =
  /** Answers by itself. `fields` go into S3's XML for an error, unless `body` replaces that. */
  | { kind: 'reply'; status: number; fields?: Record<string, string>; body?: string; headers?: object }
  /** Closes the connection, and passes nothing on. */
  | { kind: 'drop' }
  /** Never answers, and passes nothing on. */
  | { kind: 'hang' }
  /** Passes on the start of the request's body, and closes both connections. */
  | { kind: 'cut-request'; afterBytes: number }
  /** Changes a byte of the request's body. */
  | { kind: 'damage-request' }
  /** Passes on other headers, and the `url` as the script left it. Both need a new signature. */
  | { kind: 'rewrite'; headers: IncomingHttpHeaders; sign: Signer }
  /** Lets the store finish, waits for `meanwhile`, and closes the connection without a reply. */
  | { kind: 'lose-reply'; meanwhile?: () => Promise<unknown> }
  /** Passes back the start of the reply's body. `tidily` ends it as if that were all. */
  | { kind: 'cut-reply'; afterBytes: number; end?: 'close' | 'hang' | 'tidily' };

export type Signer = (method: string, url: URL, headers: IncomingHttpHeaders) => Promise<IncomingHttpHeaders>;
export type Script = (request: ProxiedRequest) => Fault | undefined | Promise<Fault | undefined>;

export const SLOW_DOWN: Fault = { kind: 'reply', status: 503, fields: { Code: 'SlowDown' } };

function operationOf(method: string, query: URLSearchParams): string {
  if (query.has('uploads')) return method === 'POST' ? 'CreateMultipartUpload' : 'ListMultipartUploads';
  if (query.has('list-type')) return 'ListObjectsV2';
  const names = query.has('uploadId')
    ? { PUT: 'UploadPart', POST: 'CompleteMultipartUpload', DELETE: 'AbortMultipartUpload' }
    : { PUT: 'PutObject', GET: 'GetObject', HEAD: 'HeadObject', DELETE: 'DeleteObject' };
  return names[method] ?? method;
}

async function bodyOf(message: IncomingMessage): Promise<Buffer> {
  return Buffer.concat(await message.toArray());
}

/** Stands between a client and the S3 server at `target`, on loopback, until the test ends. */
export async function faultyProxy(target: string) {
  const agent = new http.Agent({ keepAlive: true });
  const queued: { operation: string; fault: Fault }[] = [];
  const proxy = {
    url: '',
    requests: [] as ProxiedRequest[],
    connections: 0,
    /** Decides on each request for which no fault is queued. */
    script: (() => undefined) as Script,
    /** Queues faults, one each for the next requests of that operation. */
    failNext(operation: string, ...faults: Fault[]): void {
      queued.push(...faults.map((fault) => ({ operation, fault })));
    },
    /** The count of queued faults that no request has met. */
    unmet: () => queued.length,
    seen: (operation: string) => proxy.requests.filter((request) => request.operation === operation),
  };

  async function serve(incoming: IncomingMessage, outgoing: ServerResponse): Promise<unknown> {
    const { method, url: path } = incoming;
    const url = new URL(path, proxy.url);
    const request = { operation: operationOf(method, url.searchParams), url, headers: incoming.headers };
    proxy.requests.push(request);
    const index = queued.findIndex(({ operation }) => operation === request.operation);
    const fault = index < 0 ? await proxy.script(request) : queued.splice(index, 1)[0].fault;
    if (fault?.kind === 'hang') return;
    if (fault?.kind === 'drop') return outgoing.destroy();

    const body = await bodyOf(incoming);
    if (fault?.kind === 'reply') {
      const fields = Object.entries(fault.fields ?? {}).map(([name, text]) => `<${name}>${text}</${name}>`);
      outgoing.writeHead(fault.status, { ...fault.headers });
      return outgoing.end(fault.body ?? `<Error>${fields.join('')}</Error>`);
    }
    if (fault?.kind === 'damage-request') body[body.length >> 1] ^= 1;
    const headers =
      fault?.kind === 'rewrite' ? await fault.sign(method, url, fault.headers) : incoming.headers;
    const onwardPath = fault?.kind === 'rewrite' ? url.pathname + url.search : path;
    const onward = http.request(target, { method, path: onwardPath, headers, agent });
    onward.on('error', () => outgoing.destroy());
    if (fault?.kind === 'cut-request')
      return onward.write(body.subarray(0, fault.afterBytes), () => onward.destroy());

    const [reply]: IncomingMessage[] = await once(onward.end(body), 'response');
    const replyBody = await bodyOf(reply);
    if (fault?.kind === 'lose-reply') {
      await fault.meanwhile?.();
      return outgoing.destroy();
    }
    if (fault?.kind !== 'cut-reply')
      return outgoing.writeHead(reply.statusCode, reply.headers).end(replyBody);
    const start = replyBody.subarray(0, fault.afterBytes);
    if (fault.end === 'tidily') delete reply.headers['content-length'];
    outgoing.writeHead(reply.statusCode, reply.headers);
    if (fault.end === 'tidily') return outgoing.end(start);
    return outgoing.write(start, () => fault.end === 'hang' || outgoing.destroy());
  }

  const server = http.createServer((incoming, outgoing) => {
    serve(incoming, outgoing).catch(() => outgoing.destroy());
  });
  server.on('connection', () => proxy.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  proxy.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const close = () => {
    server.close();
    server.closeAllConnections();
    agent.destroy();
  };
  onTestFinished(close);
  return Object.assign(proxy, { close });
}
