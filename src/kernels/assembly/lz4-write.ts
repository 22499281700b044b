// An LZ4 block is a run of sequences: token ‖ more literal length ‖ literals ‖ u16 distance ‖ more
// match length. The token holds min(15, literals) and min(15, match − 4). The last sequence ends
// after its literals.

const MIN_MATCH: usize = 4;

function writeLongLength(output: usize, length: usize): usize {
  let rest = length - 15;
  for (; rest >= 255; rest -= 255) store<u8>(output++, 255);
  store<u8>(output, rest);
  return output + 1;
}

/** Writes the `literals` bytes at `from`, then a match. Returns where the output now ends. */
export function writeLz4Sequence(
  output: usize,
  from: usize,
  literals: usize,
  distance: usize,
  match: usize,
): usize {
  let out = output;
  const extra = match - MIN_MATCH;
  store<u8>(out++, (min<usize>(literals, 15) << 4) | min<usize>(extra, 15));
  if (literals >= 15) {
    out = writeLongLength(out, literals);
    for (let done: usize = 16; done < literals; done += 16) v128.store(out + done, v128.load(from + done));
  }
  v128.store(out, v128.load(from));
  out += literals;
  store<u16>(out, distance);
  out += 2;
  return extra >= 15 ? writeLongLength(out, extra) : out;
}

export function writeLz4Tail(output: usize, from: usize, literals: usize): usize {
  let out = output;
  store<u8>(out++, min<usize>(literals, 15) << 4);
  if (literals >= 15) out = writeLongLength(out, literals);
  memory.copy(out, from, literals);
  return out + literals;
}
