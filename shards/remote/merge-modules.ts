import { ShardhostError } from '../../src/errors.js';
import { DEFAULT_FAMILY_NAME } from '../../src/options.js';

// A merge module is code. A remote may say that a shard needs one, but never makes a host load a file
// that the host's own config or calls have not named.

export function moduleOf(options: { readonly mergeOperator?: unknown } | undefined): string | undefined {
  return (options?.mergeOperator as { module?: string } | null | undefined)?.module;
}

export function unknownModule(path: string, family: string): ShardhostError {
  const key =
    family === DEFAULT_FAMILY_NAME ? 'mergeOperator' : `families[${JSON.stringify(family)}].mergeOperator`;
  const advice = `Name this host's copy as ${key}, in the call's options or in the shard's entry in the config`;
  return new ShardhostError(
    'CONFIG_INVALID',
    `it needs the merge module ${JSON.stringify(path)}, and a host loads no code on a remote's word. ${advice}`,
  );
}
