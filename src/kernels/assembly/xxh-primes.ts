// biome-ignore-all lint/correctness/noPrecisionLoss: AssemblyScript reads these as exact 64-bit integers.

export const PRIME32_1: u32 = 0x9e3779b1;
export const PRIME32_2: u32 = 0x85ebca77;
export const PRIME32_3: u32 = 0xc2b2ae3d;
export const PRIME32_4: u32 = 0x27d4eb2f;
export const PRIME32_5: u32 = 0x165667b1;

export const PRIME64_1: u64 = 0x9e3779b185ebca87;
export const PRIME64_2: u64 = 0xc2b2ae3d27d4eb4f;
export const PRIME64_3: u64 = 0x165667b19e3779f9;
export const PRIME64_4: u64 = 0x85ebca77c2b2ae63;
export const PRIME64_5: u64 = 0x27d4eb2f165667c5;

export const XXH3_AVALANCHE: u64 = 0x165667919e3779f9;
export const XXH3_SHORT_MIX: u64 = 0x9fb21c651e98df25;
