// An unsigned varint holds seven bits a byte, low bits first. The top bit says that more follow.

export const MAX_VARINT_BYTES = 10;

export function varintLength(value: number): number {
  let length = 1;
  for (let rest = value; rest >= 0x80; rest = Math.floor(rest / 0x80)) length++;
  return length;
}

/** Takes any safe integer. Returns the position after it. */
export function writeVarint(view: DataView, position: number, value: number): number {
  let end = position;
  let rest = value;
  while (rest >= 0x80) {
    view.setUint8(end++, (rest & 0x7f) | 0x80);
    rest = Math.floor(rest / 0x80);
  }
  view.setUint8(end, rest);
  return end + 1;
}
