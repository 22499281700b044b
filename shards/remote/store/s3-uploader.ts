import { createHash, randomUUID } from 'node:crypto';
import { ShardhostError } from '../../../src/errors.js';
import type { UploadSource } from './object-store.js';
import type { S3Client } from './s3-client.js';
import { brokenReply, isS3Code, isStatus } from './s3-failure.js';
import { readExactly } from './transfers.js';

const MIB = 1024 * 1024;
// S3's limits.
const MIN_PART_BYTES = 5 * MIB;
const MAX_PARTS = 10_000;
const MAX_OBJECT_BYTES = 5 * MIB * MIB;

const ABANDON_WITHIN_MS = 2000;
/** The metadata by which an object is known to come from one upload. */
const UPLOAD_MARK = 'shardhost-upload';

export interface S3Location {
  readonly Bucket: string;
  readonly Key: string;
}

interface Part {
  readonly Body: Uint8Array;
  readonly ContentMD5: string;
}

export function partBytesFor(objectBytes: number): number {
  if (objectBytes > MAX_OBJECT_BYTES)
    throw new ShardhostError('TOO_LARGE', `an object may have 5 TiB, and this has ${objectBytes} bytes`);
  return Math.max(MIN_PART_BYTES, Math.ceil(objectBytes / MAX_PARTS));
}

async function readPart(
  source: UploadSource,
  start: number,
  buffer: Uint8Array,
  signal: AbortSignal,
): Promise<Part> {
  const md5 = createHash('md5');
  let filled = 0;
  for await (const piece of readExactly(source, start, Math.min(source.bytes, start + buffer.length))) {
    signal.throwIfAborted();
    buffer.set(piece, filled);
    md5.update(piece);
    filled += piece.length;
  }
  return { Body: buffer.subarray(0, filled), ContentMD5: md5.digest('base64') };
}

/**
 * An upload holds one part in memory. Its digest can then go ahead of it for the store to check, a retry
 * reads and paces nothing twice, and no connection waits for a source that is being held back.
 */
export class S3Uploader {
  /** One upload after another thus leaves no trail of buffers for the collector. */
  private spare: WeakRef<Uint8Array> | undefined = undefined;

  constructor(private readonly client: S3Client) {}

  async upload(at: S3Location, source: UploadSource, signal: AbortSignal): Promise<void> {
    const partBytes = partBytesFor(source.bytes);
    const neededBytes = Math.min(partBytes, source.bytes);
    let memory = this.spare?.deref();
    this.spare = undefined;
    if (memory === undefined || memory.length < neededBytes)
      memory = Buffer.allocUnsafeSlow(neededBytes > MIB ? partBytes : neededBytes);
    const buffer = memory.subarray(0, neededBytes);
    if (source.bytes > partBytes) await this.uploadParts(at, source, buffer, signal);
    else {
      const whole = await readPart(source, 0, buffer, signal);
      await this.client.send(signal, (s3, options) => s3.putObject({ ...at, ...whole }, options));
    }
    this.spare = new WeakRef(memory);
  }

  /** A missing upload is no error. */
  async abandon(at: S3Location, UploadId: string, signal: AbortSignal): Promise<void> {
    try {
      await this.client.send(signal, (s3, options) => s3.abortMultipartUpload({ ...at, UploadId }, options));
    } catch (error) {
      if (!isS3Code(error, 'NoSuchUpload')) throw error;
    }
  }

  private async uploadParts(
    at: S3Location,
    source: UploadSource,
    buffer: Uint8Array,
    signal: AbortSignal,
  ): Promise<void> {
    const mark = randomUUID();
    const UploadId = await this.client.send(signal, async (s3, options) => {
      const reply = await s3.createMultipartUpload({ ...at, Metadata: { [UPLOAD_MARK]: mark } }, options);
      if (reply.UploadId === undefined) throw brokenReply();
      return reply.UploadId;
    });
    try {
      const Parts: { PartNumber: number; ETag: string }[] = [];
      for (let start = 0; start < source.bytes; start += buffer.length) {
        const PartNumber = Parts.length + 1;
        const part = await readPart(source, start, buffer, signal);
        const ETag = await this.client.send(signal, async (s3, options) => {
          const reply = await s3.uploadPart({ ...at, UploadId, PartNumber, ...part }, options);
          if (reply.ETag === undefined) throw brokenReply();
          return reply.ETag;
        });
        Parts.push({ PartNumber, ETag });
      }
      await this.complete({ ...at, UploadId, MultipartUpload: { Parts } }, mark, signal);
    } catch (error) {
      // If this fails too, the parts are left to `dropUnfinishedUploads`.
      await this.abandon(at, UploadId, AbortSignal.timeout(ABANDON_WITHIN_MS)).catch(() => {});
      throw error;
    }
  }

  private async complete(
    request: S3Location & { UploadId: string; MultipartUpload: object },
    mark: string,
    signal: AbortSignal,
  ): Promise<void> {
    const retries = this.client.retries(signal);
    for (;;) {
      try {
        return await this.client.once(signal, async (s3, options) => {
          // The status is sent before the work is done, so only the body tells of success.
          if ((await s3.completeMultipartUpload(request, options)).Key === undefined) throw brokenReply();
        });
      } catch (error) {
        // After a lost reply the upload is unknown, just as if it had been dropped.
        if (await this.hasMark(request, mark, signal)) return;
        await retries.after(error);
      }
    }
  }

  private async hasMark({ Bucket, Key }: S3Location, mark: string, signal: AbortSignal): Promise<boolean> {
    try {
      const found = await this.client.send(signal, (s3, options) => s3.headObject({ Bucket, Key }, options));
      return found.Metadata?.[UPLOAD_MARK] === mark;
    } catch (error) {
      if (isStatus(error, 404)) return false;
      throw error;
    }
  }
}
