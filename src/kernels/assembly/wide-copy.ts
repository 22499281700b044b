/** Row d holds i mod d for each i below 16: the shuffle that repeats the first d bytes. */
const REPEAT_SHUFFLES: usize = memory.data(256, 16);
/** Entry d is the largest multiple of d that fits in 16. */
const REPEAT_STRIDES: usize = memory.data<u8>([0, 16, 16, 15, 16, 15, 12, 14, 16, 9, 10, 11, 12, 13, 14, 15]);

for (let cell: usize = 16; cell < 256; cell++) store<u8>(REPEAT_SHUFFLES + cell, (cell & 15) % (cell >> 4));

/** Copies at least 16 bytes, and up to 15 more than asked. */
export function copyWide(to: usize, from: usize, length: usize): void {
  let done: usize = 0;
  do {
    v128.store(to + done, v128.load(from + done));
    done += 16;
  } while (done < length);
}

/** Copies from `distance` bytes back, where the source may run into the copy's own output. */
export function copyMatch(to: usize, distance: usize, length: usize): void {
  if (distance >= 16) {
    copyWide(to, to - distance, length);
    return;
  }
  const pattern = i8x16.swizzle(v128.load(to - distance), v128.load(REPEAT_SHUFFLES + (distance << 4)));
  const stride = <usize>load<u8>(REPEAT_STRIDES + distance);
  for (let done: usize = 0; done < length; done += stride) v128.store(to + done, pattern);
}
