import { type ErrorCode, ShardhostError } from '../../../src/errors.js';

/**
 * A failed request, in words of our own. The SDK's errors hold the signed request, and a store's messages
 * quote keys, tokens and signatures, so only fields of a narrow shape are taken and there is no `cause`.
 */
export class S3Failure extends ShardhostError {
  constructor(
    code: ErrorCode,
    message: string,
    /** Whether the same request may succeed later. It may also have taken effect already. */
    readonly mayPass: boolean,
    readonly status: number | undefined = undefined,
    /** S3's own code, such as `NoSuchKey`. */
    readonly s3Code: string | undefined = undefined,
  ) {
    super(code, message);
  }
}

interface SdkError {
  readonly name?: unknown;
  readonly code?: unknown;
  readonly Code?: unknown;
  readonly Region?: unknown;
  readonly $metadata?: { readonly httpStatusCode?: number };
  readonly $response?: { readonly headers?: Readonly<Record<string, string>> };
}

const CHECK_KEYS = 'Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';
const RENEW_TOKEN = 'The session token is not valid. Renew AWS_SESSION_TOKEN';
const ADVICE = new Map([
  ['NoSuchBucket', 'The bucket does not exist. Create it, or correct the remote URL'],
  ['InvalidAccessKeyId', `The store does not know these credentials. ${CHECK_KEYS}`],
  ['SignatureDoesNotMatch', `The store does not accept these credentials. ${CHECK_KEYS}`],
  ['ExpiredToken', RENEW_TOKEN],
  ['InvalidToken', RENEW_TOKEN],
  ['AccessDenied', 'The credentials lack a permission that this needs'],
  ['RequestTimeTooSkewed', "Set this machine's clock"],
  ['NoSuchUpload', 'The unfinished upload was dropped'],
]);

const WRONG_REGION = new Set([
  'PermanentRedirect',
  'AuthorizationHeaderMalformed',
  'IllegalLocationConstraintException',
]);

const PASSING = new Set([
  'BadDigest',
  'IncompleteBody',
  'InternalError',
  'RequestTimeout',
  // The SDK corrects its clock by the reply.
  'RequestTimeTooSkewed',
  'SlowDown',
]);

const LASTING_SYSTEM_CODE = /CERT|SIGNATURE|^ERR_(?!STREAM|SOCKET)|^EPROTO$/;

function shaped(value: unknown, shape: RegExp): string | undefined {
  return typeof value === 'string' && shape.test(value) ? value : undefined;
}

function refusal(error: SdkError, status: number): S3Failure {
  const s3Code = shaped(error.Code ?? error.name, /^(?!Error$|Unknown)([A-Z][a-z]+){1,8}$/);
  const said = `the store answered ${status}${s3Code === undefined ? '' : ` ${s3Code}`}`;
  let advice = ADVICE.get(s3Code ?? '');
  if (status === 301 || WRONG_REGION.has(s3Code ?? '')) {
    const named = error.$response?.headers?.['x-amz-bucket-region'] ?? error.Region;
    const region = shaped(named, /^[a-z]+(-[a-z]+){0,3}-?\d{0,2}$/) ?? "the bucket's region";
    advice = `The bucket is in another region. Set AWS_REGION to ${region}`;
  }
  // A 409 tells of a rival write to the same key. The next try learns who won.
  const mayPass =
    PASSING.has(s3Code ?? '') || [408, 409, 429].includes(status) || (status >= 500 && status !== 501);
  const message = advice === undefined ? said : `${said}. ${advice}`;
  return new S3Failure(status === 501 ? 'UNSUPPORTED' : 'IO_ERROR', message, mayPass, status, s3Code);
}

export function brokenReply(): S3Failure {
  return new S3Failure('IO_ERROR', "the store's reply was cut short or malformed", true);
}

export function toS3Failure(thrown: unknown): S3Failure {
  if (thrown instanceof S3Failure) return thrown;
  const error: SdkError = thrown ?? {};
  const systemCode = shaped(error.code, /^[A-Z][A-Z_]{2,40}$/);
  const status = error.$metadata?.httpStatusCode;
  if (error.name === 'TimeoutError' && (systemCode === undefined || systemCode === 'ETIMEDOUT'))
    return new S3Failure('TIMEOUT', 'the store did not answer in time', true);
  if (systemCode !== undefined) {
    const mayPass = !LASTING_SYSTEM_CODE.test(systemCode);
    return new S3Failure('IO_ERROR', `the connection to the store failed with ${systemCode}`, mayPass);
  }
  if (status !== undefined) return status < 300 ? brokenReply() : refusal(error, status);
  const kind = shaped(error.name, /^([A-Z][a-z]*){0,5}Error$/) ?? 'an error';
  const advice = 'Check the AWS_* variables and the AWS profile';
  return new S3Failure('IO_ERROR', `the AWS SDK made no request, because of ${kind}. ${advice}`, false);
}

export function isS3Code(error: unknown, s3Code: string): boolean {
  return error instanceof S3Failure && error.s3Code === s3Code;
}

export function isStatus(error: unknown, status: number): boolean {
  return error instanceof S3Failure && error.status === status;
}
