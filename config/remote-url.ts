import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { z } from 'zod';
import { withJsonShape } from './json-shape.js';

export interface RemoteConfig {
  /** `s3://bucket/prefix` or an absolute `file:` URL, without a slash at the end. It holds no credential. */
  readonly url: string;
}

const EXPECTED = 'expected "s3://bucket/prefix", a file: URL or the path of a folder';
const NO_CREDENTIALS =
  'expected a URL without a user, a password, a query or a fragment. Credentials go in the usual AWS_* variables';

type Parsed = { readonly url: string } | { readonly problem: string };

function folderUrl(path: string, baseDir: string): Parsed {
  return { url: pathToFileURL(resolve(baseDir, path)).href };
}

function parseUrl(text: unknown, baseDir: string): Parsed {
  if (typeof text !== 'string' || text === '' || /\p{Cc}/u.test(text)) return { problem: EXPECTED };
  // One letter before a colon is a drive.
  const [, scheme, rest] = /^\s*([a-z][a-z\d+.-]+):(.*)$/is.exec(text) ?? [];
  if (scheme === undefined)
    return /:.*@|\?.*=/.test(text) ? { problem: NO_CREDENTIALS } : folderUrl(text, baseDir);
  const isFile = scheme.toLowerCase() === 'file';
  // A secret key may hold a slash, so an @ anywhere may end one.
  if ((isFile ? /[?#]|^\/\/[^/]*@/ : /[?#@]/).test(rest)) return { problem: NO_CREDENTIALS };
  if (scheme.toLowerCase() === 's3')
    return /^\/\/[\w.-]+(\/|$)/.test(rest)
      ? { url: `s3:${rest.replace(/\/+$/, '')}` }
      : { problem: EXPECTED };
  if (!isFile) return { problem: `${EXPECTED}. Another service's address goes in AWS_ENDPOINT_URL` };
  try {
    // In `file://./backups`, the dot would be a host.
    const relative = rest.replace(/^\/\/(?=\.\.?(\/|$))/, '');
    if (relative === '' || relative === '//') return { problem: EXPECTED };
    return folderUrl(fileURLToPath(new URL(`file:${relative}`, pathToFileURL(`${baseDir}/`))), baseDir);
  } catch {
    return { problem: 'expected file:///absolute/path or file:relative/path' };
  }
}

/** A relative path starts at `baseDir`. */
export function remoteSchema(baseDir: string): z.ZodType<RemoteConfig> {
  const url = z.unknown().transform((text, context) => {
    const parsed = parseUrl(text, baseDir);
    if ('url' in parsed) return parsed.url;
    context.addIssue({ code: 'custom', message: parsed.problem });
    return z.NEVER;
  });
  return z.strictObject({ url: withJsonShape(url, { type: 'string', minLength: 1 }) });
}
