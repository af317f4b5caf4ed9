/** Lists whose lengths are public and already checked. */

/** Views of each `size` bytes in turn. */
export function split(bytes: Uint8Array, size: number): Uint8Array[] {
  if (bytes.length % size !== 0) throw new RangeError(`Expected a multiple of ${size} bytes.`);
  const rows: Uint8Array[] = [];
  for (let start = 0; start < bytes.length; start += size) {
    rows.push(new Uint8Array(bytes.buffer, bytes.byteOffset + start, size));
  }
  return rows;
}

export function at<Item>(items: ArrayLike<Item>, index: number): Item {
  const item = items[index];
  if (item === undefined) throw new RangeError('The list is too short.');
  return item;
}

export function zip<Left, Right>(left: readonly Left[], right: readonly Right[]): [Left, Right][] {
  if (left.length !== right.length) throw new RangeError('The lists differ in length.');
  return left.map((item, index) => [item, at(right, index)]);
}
