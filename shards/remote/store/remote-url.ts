import { fileURLToPath } from 'node:url';
import { ShardhostError } from '../../../src/errors.js';
import { keyProblem } from './keys.js';

export interface FileUrl {
  readonly kind: 'file';
  /** In its usual form, with no slash at the end. */
  readonly url: string;
  readonly folder: string;
}

export interface S3Url {
  readonly kind: 's3';
  /** In its usual form, with no slash at the end. */
  readonly url: string;
  readonly bucket: string;
  /** Empty, or ending in `/`. */
  readonly prefix: string;
}

export type RemoteUrl = FileUrl | S3Url;

/** The URL itself is left out, since a wrong one may hold a credential. */
function refuse(why: string): never {
  throw new ShardhostError('CONFIG_INVALID', `The remote URL ${why}`);
}

function parseFileUrl(url: URL): FileUrl {
  if (url.pathname.length > 1) url.pathname = url.pathname.replace(/\/+$/, '');
  try {
    return { kind: 'file', url: url.href, folder: fileURLToPath(url) };
  } catch {
    return refuse('must name a folder of this machine by its full path, as in file:///var/backups');
  }
}

function parseS3Url(url: URL): S3Url {
  if (url.port !== '') refuse('takes a bucket, not a server. Name the server in AWS_ENDPOINT_URL');
  const bucket = url.hostname;
  if (!/^[a-z0-9][\w.-]{1,253}[a-z0-9]$/i.test(bucket))
    refuse('must name a bucket, as in s3://bucket/prefix');
  const path = url.pathname.replace(/\/+$/, '');
  let prefix: string;
  try {
    prefix = decodeURIComponent(path.slice(1));
  } catch {
    return refuse('has a % that starts no escape. Write it as %25');
  }
  const problem = prefix === '' ? undefined : keyProblem(prefix);
  if (problem !== undefined) refuse(`has a prefix that ${problem}`);
  return { kind: 's3', url: `s3://${bucket}${path}`, bucket, prefix: prefix === '' ? '' : `${prefix}/` };
}

/** Throws CONFIG_INVALID. It touches neither disk nor network. */
export function parseRemoteUrl(text: string): RemoteUrl {
  if (!/^(s3:\/\/|file:\/)/i.test(text)) refuse('must start with s3:// or file://');
  if (/^\w+:\/\/[^/]*@/.test(text))
    refuse('may hold no credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead');
  if (/[?#]/.test(text)) refuse('may have no query and no fragment');
  if (!URL.canParse(text)) refuse('is malformed. Write s3://bucket/prefix or file:///folder');
  const url = new URL(text);
  return url.protocol === 'file:' ? parseFileUrl(url) : parseS3Url(url);
}
