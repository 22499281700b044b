import type * as Sdk from '@aws-sdk/client-s3';
import { ShardhostError } from '../../../src/errors.js';
import { Retries } from './retries.js';
import { S3Failure, toS3Failure } from './s3-failure.js';
import { untilAborted } from './store-calls.js';
import {
  DEFAULT_CONNECT_TIMEOUT_MS,
  DEFAULT_IDLE_TIMEOUT_MS,
  DEFAULT_RETRY_FOR_MS,
  type StoreOptions,
} from './store-options.js';

const MAX_CONNECTIONS = 32;
const FALLBACK_REGION = 'us-east-1';
const NO_NODE_WARNING = 'AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED';

/** Makes one request through the SDK, and checks its reply. */
export type Request<T> = (s3: Sdk.S3, options: { readonly abortSignal: AbortSignal }) => Promise<T>;

function configuredEndpoint(): string | undefined {
  if (process.env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS === 'true') return undefined;
  const name = process.env.AWS_ENDPOINT_URL_S3 ? 'AWS_ENDPOINT_URL_S3' : 'AWS_ENDPOINT_URL';
  const endpoint = process.env[name];
  if (!endpoint) return undefined;
  if (/^https?:\/\/[^@?#]+$/i.test(endpoint) && URL.canParse(endpoint)) return endpoint;
  throw new ShardhostError(
    'CONFIG_INVALID',
    `${name} must be a URL such as https://s3.example.com, with no credentials and no query`,
  );
}

/** On Node 20 the SDK warns of what its later releases will need, which is no matter for our users. */
function newSdkClient(sdk: typeof Sdk, config: Sdk.S3ClientConfig): Sdk.S3 {
  const before = process.env[NO_NODE_WARNING];
  process.env[NO_NODE_WARNING] = 'true';
  try {
    // Without a logger, it prints some failures to the console.
    const ignore = (): void => {};
    return new sdk.S3({ ...config, logger: { debug: ignore, info: ignore, warn: ignore, error: ignore } });
  } finally {
    if (before === undefined) delete process.env[NO_NODE_WARNING];
    else process.env[NO_NODE_WARNING] = before;
  }
}

function regionOf(sdk: typeof Sdk): () => Promise<string> {
  const named = process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION;
  let region = named ? Promise.resolve(named) : undefined;
  return () => {
    region ??= newSdkClient(sdk, {})
      .config.region()
      .catch(() => FALLBACK_REGION);
    return region;
  };
}

/** The SDK with our own retries and errors. Whatever it throws leaves here as an `S3Failure`. */
export class S3Client {
  private constructor(
    private readonly s3: Sdk.S3,
    private readonly idleTimeoutMs: number,
    private readonly retryForMs: number,
  ) {}

  static async open(options: StoreOptions): Promise<S3Client> {
    const endpoint = configuredEndpoint();
    const sdk = await import('@aws-sdk/client-s3');
    const idleTimeoutMs = options.idleTimeoutMs ?? DEFAULT_IDLE_TIMEOUT_MS;
    const agent = { keepAlive: true, maxSockets: MAX_CONNECTIONS, timeout: idleTimeoutMs };
    const s3 = newSdkClient(sdk, {
      ...(endpoint !== undefined && { endpoint, forcePathStyle: true }),
      region: regionOf(sdk),
      // The SDK cannot send a stream again, nor tell whether a conditional write took effect.
      maxAttempts: 1,
      // Many stores lack the newer checksums. Every one knows Content-MD5.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      expectContinueHeader: false,
      requestHandler: {
        connectionTimeout: options.connectTimeoutMs ?? DEFAULT_CONNECT_TIMEOUT_MS,
        socketTimeout: idleTimeoutMs,
        httpAgent: agent,
        httpsAgent: agent,
      },
    });
    // The signature covers Content-MD5. A second digest would hold up the thread for a whole part.
    s3.middlewareStack.add(
      (next) => (step) => {
        const { headers } = step.request as { headers: Record<string, string> };
        if ('content-md5' in headers) headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD';
        return next(step);
      },
      { step: 'build' },
    );
    return new S3Client(s3, idleTimeoutMs, options.retryForMs ?? DEFAULT_RETRY_FOR_MS);
  }

  retries(signal: AbortSignal): Retries {
    return new Retries(this.retryForMs, signal);
  }

  async once<T>(signal: AbortSignal, request: Request<T>): Promise<T> {
    await this.findCredentials(signal);
    try {
      return await request(this.s3, { abortSignal: signal });
    } catch (error) {
      throw toS3Failure(error);
    }
  }

  /** For a request that does no harm when it arrives twice. */
  async send<T>(signal: AbortSignal, request: Request<T>): Promise<T> {
    const retries = this.retries(signal);
    for (;;) {
      try {
        return await this.once(signal, request);
      } catch (error) {
        await retries.after(error);
      }
    }
  }

  close(): void {
    this.s3.destroy();
  }

  /** The SDK keeps what it finds. Its search has no deadline, and takes no signal. */
  private async findCredentials(signal: AbortSignal): Promise<void> {
    const advice = 'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or check the AWS profile or role';
    let timer: NodeJS.Timeout | undefined;
    const search = new Promise((resolve, reject) => {
      const giveUp = (): void =>
        reject(new S3Failure('TIMEOUT', `no credentials came in ${this.idleTimeoutMs} ms. ${advice}`, false));
      timer = setTimeout(giveUp, this.idleTimeoutMs);
      this.s3.config
        .credentials()
        .then(resolve, () => reject(new S3Failure('IO_ERROR', `found no credentials. ${advice}`, false)));
    });
    try {
      await untilAborted(search, signal);
    } finally {
      clearTimeout(timer);
    }
  }
}
