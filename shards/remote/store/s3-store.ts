import { createHash } from 'node:crypto';
import { finished, type Readable } from 'node:stream';
import { ShardhostError } from '../../../src/errors.js';
import { probeConditions } from './condition-probe.js';
import { checkKey, checkPrefix, keyProblem } from './keys.js';
import type {
  DownloadCall,
  ListedObject,
  ObjectStore,
  ObjectVersion,
  SmallObject,
  StoreCall,
  UploadSource,
  WriteCondition,
} from './object-store.js';
import type { S3Url } from './remote-url.js';
import type { S3Client } from './s3-client.js';
import { brokenReply, isS3Code, isStatus, toS3Failure } from './s3-failure.js';
import { type S3Location, S3Uploader } from './s3-uploader.js';
import { StoreCalls } from './store-calls.js';
import { checkRange, lend, missingObject, shortObject } from './transfers.js';

/** Two for each way of writing If-Match. */
const MAX_WRONG_REFUSALS = 4;

interface RangeReply {
  readonly body: Readable;
  readonly version: string | undefined;
}

function versionOf(etag: string | undefined): ObjectVersion {
  if (etag === undefined) throw brokenReply();
  // A proxy that compresses replies marks the tag as weak.
  return etag.replace(/^(W\/)?"|"$/g, '') as ObjectVersion;
}

/** The pieces as they came. A stream's own iterator would copy those that wait into one. */
async function* piecesOf(body: Readable): AsyncGenerator<Uint8Array, void> {
  const waiting: Uint8Array[] = [];
  let outcome: { readonly error: unknown } | undefined;
  let wake = (): void => {};
  body.on('data', (piece) => {
    waiting.push(piece);
    body.pause();
    wake();
  });
  finished(body, (error) => {
    outcome = { error };
    wake();
  });
  for (;;) {
    const piece = waiting.shift();
    if (piece !== undefined) yield piece;
    else if (outcome?.error) throw toS3Failure(outcome.error);
    else if (outcome !== undefined) return;
    else {
      await new Promise<void>((resolve) => {
        wake = resolve;
        body.resume();
      });
    }
  }
}

/** Objects in a bucket. A version is an ETag without its quotes. */
export class S3Store implements ObjectStore {
  readonly url: string;
  private readonly calls: StoreCalls;
  private readonly uploader: S3Uploader;
  /** HTTP and AWS put quotes around the ETag of If-Match. Some releases of Ceph then never find a match. */
  private quotesIfMatch = true;

  constructor(
    private readonly remote: S3Url,
    private readonly client: S3Client,
  ) {
    this.url = remote.url;
    this.calls = new StoreCalls(remote.url);
    this.uploader = new S3Uploader(client);
  }

  get(key: string, call?: StoreCall): Promise<SmallObject | undefined> {
    return this.calls.run(key, call, async (signal) => this.read(this.locate(key), signal));
  }

  put(
    key: string,
    body: Uint8Array,
    condition: WriteCondition,
    call?: StoreCall,
  ): Promise<ObjectVersion | undefined> {
    return this.calls.run(key, call, async (signal) => this.write(this.locate(key), body, condition, signal));
  }

  upload(key: string, source: UploadSource, call?: StoreCall): Promise<void> {
    return this.calls.run(key, call, async (signal) => {
      checkRange(0, source.bytes);
      await this.uploader.upload(this.locate(key), source, signal);
    });
  }

  download(key: string, start: number, end: number, call?: DownloadCall): AsyncIterable<Uint8Array> {
    const pieces = this.calls.stream(key, call, (signal) => this.readRange(key, start, end, signal));
    return call?.borrows ? lend(pieces) : pieces;
  }

  list(prefix: string, call?: StoreCall): AsyncIterable<ListedObject> {
    return this.calls.stream(prefix, call, (signal) => this.listObjects(prefix, signal));
  }

  delete(key: string, call?: StoreCall): Promise<void> {
    return this.calls.run(key, call, async (signal) => {
      const at = this.locate(key);
      try {
        await this.client.send(signal, (s3, options) => s3.deleteObject(at, options));
      } catch (error) {
        if (!isS3Code(error, 'NoSuchKey')) throw error;
      }
    });
  }

  dropUnfinishedUploads(prefix: string, call?: StoreCall): Promise<void> {
    return this.calls.run(prefix, call, async (signal) => {
      checkPrefix(prefix);
      const { bucket: Bucket } = this.remote;
      const query = { Bucket, Prefix: this.remote.prefix + prefix };
      for (let after = {}; ; ) {
        const page = await this.client.send(signal, async (s3, options) => {
          const reply = await s3.listMultipartUploads({ ...query, ...after }, options);
          if (reply.IsTruncated !== false && !reply.NextKeyMarker) throw brokenReply();
          return reply;
        });
        for (const { Key, UploadId } of page.Uploads ?? []) {
          if (Key?.startsWith(query.Prefix) && UploadId !== undefined)
            await this.uploader.abandon({ Bucket, Key }, UploadId, signal);
        }
        if (!page.IsTruncated) return;
        after = { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker };
      }
    });
  }

  honoursConditions(call?: StoreCall): Promise<boolean> {
    return probeConditions(this, call);
  }

  async close(): Promise<void> {
    await this.calls.close();
    this.client.close();
  }

  private locate(key: string): S3Location {
    checkKey(key);
    return { Bucket: this.remote.bucket, Key: this.remote.prefix + key };
  }

  private async read(at: S3Location, signal: AbortSignal): Promise<SmallObject | undefined> {
    try {
      return await this.client.send(signal, async (s3, options) => {
        const reply = await s3.getObject(at, options);
        const pieces: Uint8Array[] = [];
        for await (const piece of reply.Body as Readable) pieces.push(piece);
        return { body: Buffer.concat(pieces), version: versionOf(reply.ETag) };
      });
    } catch (error) {
      // Any other 404 may come from something that is not the store.
      if (isS3Code(error, 'NoSuchKey')) return undefined;
      throw error;
    }
  }

  private async write(
    at: S3Location,
    body: Uint8Array,
    condition: WriteCondition,
    signal: AbortSignal,
  ): Promise<ObjectVersion | undefined> {
    const content = { ...at, Body: body, ContentMD5: createHash('md5').update(body).digest('base64') };
    const expected = condition.kind === 'unchanged' ? condition.version : undefined;
    const retries = this.client.retries(signal);
    let quotes = this.quotesIfMatch;
    let mayBeWritten = false;
    for (let wrongRefusals = 0; wrongRefusals < MAX_WRONG_REFUSALS; ) {
      const request = {
        ...content,
        ...(condition.kind === 'absent' && { IfNoneMatch: '*' }),
        ...(expected !== undefined && { IfMatch: quotes ? `"${expected}"` : expected }),
      };
      try {
        const version = await this.client.once(signal, async (s3, options) =>
          versionOf((await s3.putObject(request, options)).ETag),
        );
        if (expected !== undefined) this.quotesIfMatch = quotes;
        return version;
      } catch (error) {
        // If-Match on a missing object is answered with a 404.
        const isRefused =
          condition.kind !== 'always' && (isStatus(error, 412) || isS3Code(error, 'NoSuchKey'));
        if (!isRefused) {
          mayBeWritten = true;
          await retries.after(error);
          continue;
        }
      }
      if (!mayBeWritten && expected === undefined) return undefined;
      const found = await this.read(at, signal);
      // What broke the condition may be our own earlier try.
      if (mayBeWritten && found !== undefined && Buffer.compare(found.body, body) === 0) return found.version;
      if (found === undefined || found.version !== expected) return undefined;
      wrongRefusals++;
      quotes = !quotes;
    }
    throw new ShardhostError('UNSUPPORTED', 'the store refuses a write whose If-Match condition holds');
  }

  private async *readRange(
    key: string,
    start: number,
    end: number,
    signal: AbortSignal,
  ): AsyncGenerator<Uint8Array, void> {
    const at = this.locate(key);
    checkRange(start, end);
    if (start === end) return await this.checkLength(key, end, signal);
    const retries = this.client.retries(signal);
    let version: string | undefined;
    for (let next = start; next < end; ) {
      let reply: RangeReply | undefined;
      try {
        reply = await this.requestRange(at, next, end, signal);
        version ??= reply.version;
        if (reply.version !== version)
          throw new ShardhostError('IO_ERROR', 'the object was replaced while it was being read');
        for await (const whole of piecesOf(reply.body)) {
          const piece = whole.subarray(0, end - next);
          next += piece.length;
          const hasSurplus = piece.length < whole.length;
          retries.reset();
          if (piece.length > 0) yield piece;
          // Otherwise the body is read to its end, which keeps the connection.
          if (hasSurplus) return;
        }
        if (next < end) throw brokenReply();
      } catch (error) {
        if (next < end) await retries.after(error);
      } finally {
        reply?.body.destroy();
      }
    }
  }

  private async requestRange(
    at: S3Location,
    start: number,
    end: number,
    signal: AbortSignal,
  ): Promise<RangeReply> {
    const reply = await this.client
      .once(signal, (s3, options) => s3.getObject({ ...at, Range: `bytes=${start}-${end - 1}` }, options))
      .catch((error) => {
        if (isS3Code(error, 'NoSuchKey')) throw missingObject();
        throw isStatus(error, 416) ? shortObject(end) : error;
      });
    const body = reply.Body as Readable;
    // A reply with no range is the whole object.
    const [, first = 0, length = reply.ContentLength] =
      /^bytes (\d+)-\d+\/(\d+|\*)$/.exec(reply.ContentRange ?? '') ?? [];
    if (Number(first) === start && !(Number(length) < end)) return { body, version: reply.ETag };
    body.destroy();
    if (Number(length) < end) throw shortObject(end);
    throw new ShardhostError('IO_ERROR', 'the store sent another range than the one asked for');
  }

  /** HTTP has no empty range. */
  private async checkLength(key: string, end: number, signal: AbortSignal): Promise<void> {
    const { value: found } = await this.listObjects(key, signal).next();
    if (found?.key !== key) throw missingObject();
    if (found.bytes < end) throw shortObject(end);
  }

  private async *listObjects(prefix: string, signal: AbortSignal): AsyncGenerator<ListedObject, void> {
    checkPrefix(prefix);
    const query = {
      Bucket: this.remote.bucket,
      Prefix: this.remote.prefix + prefix,
      EncodingType: 'url',
    } as const;
    for (let after = {}; ; ) {
      const page = await this.client.send(signal, async (s3, options) => {
        const reply = await s3.listObjectsV2({ ...query, ...after }, options);
        // Whoever prunes by a listing must not take a part of it for the whole.
        if (reply.IsTruncated !== false && !reply.NextContinuationToken) throw brokenReply();
        const objects = (reply.Contents ?? []).map(({ Key, Size }) => {
          if (Key === undefined || Size === undefined) throw brokenReply();
          const path = reply.EncodingType === 'url' ? decodeURIComponent(Key.replaceAll('+', ' ')) : Key;
          return { key: path.slice(this.remote.prefix.length), bytes: Size };
        });
        return { objects, token: reply.IsTruncated === false ? undefined : reply.NextContinuationToken };
      });
      // Consoles leave objects that stand for folders.
      yield* page.objects.filter(({ key }) => keyProblem(key) === undefined);
      if (page.token === undefined) return;
      after = { ContinuationToken: page.token };
    }
  }
}
