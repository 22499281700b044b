import { randomUUID } from 'node:crypto';
import { S3 } from '@aws-sdk/client-s3';
import { onTestFinished, vi } from 'vitest';

export type Environment = Record<string, string | undefined>;

/** As scripts/with-s3 left it, before any test changed it. */
const GATEWAY = Object.fromEntries(Object.entries(process.env).filter(([name]) => name.startsWith('AWS_')));

/** Sets variables of this process until the test ends. A thread or process started later inherits them. */
export function useEnvironment(env: Environment): void {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

function gatewayClient(): S3 {
  if (!GATEWAY.AWS_ENDPOINT_URL?.startsWith('http://127.0.0.1:') || !GATEWAY.AWS_EC2_METADATA_DISABLED)
    throw new Error('These tests need the gateway of scripts/with-s3. Run them with `npm run test:s3`');
  const before = process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED;
  vi.stubEnv('AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED', 'true');
  const s3 = new S3({
    endpoint: GATEWAY.AWS_ENDPOINT_URL,
    region: GATEWAY.AWS_REGION,
    credentials: { accessKeyId: GATEWAY.AWS_ACCESS_KEY_ID, secretAccessKey: GATEWAY.AWS_SECRET_ACCESS_KEY },
    forcePathStyle: true,
    requestChecksumCalculation: 'WHEN_REQUIRED',
  });
  vi.stubEnv('AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED', before);
  return s3;
}

/**
 * An empty remote in a bucket of its own. `env` holds the variables that reach it, which this process has
 * already. `s3` looks at the bucket from outside the product. The gateway keeps 2 GiB for a whole run.
 */
export async function freshS3Remote() {
  const s3 = gatewayClient();
  onTestFinished(() => s3.destroy());
  const bucket = `test-${randomUUID()}`;
  await s3.createBucket({ Bucket: bucket });
  const prefix = 'some/prefix/';
  const env: Environment = { ...GATEWAY };
  return { url: `s3://${bucket}/some/prefix`, env, endpoint: GATEWAY.AWS_ENDPOINT_URL, s3, bucket, prefix };
}
