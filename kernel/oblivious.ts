// Look-ups by secret index. Each reads and writes every place that the index could name.

// Both must be below 2³¹.
@inline
function sameMask(left: u32, right: u32): v128 {
  return i32x4.splat(<i32>((left ^ right) - 1) >> 31);
}

// Copies row `index` of `count`, or zeros if there is no such row. `size` is a multiple of 32 bytes.
export function selectRow(out: usize, rows: usize, count: u32, size: usize, index: u32): void {
  const wanted = i32x4.splat(index), one = i32x4.splat(1), end = rows + <usize>count * size;
  for (let at: usize = 0; at < size; at += 32) {
    let low = i32x4.splat(0), high = low, row = low;
    for (let from = rows + at; from < end; from += size) {
      const mask = i32x4.eq(row, wanted);
      low = v128.or(low, v128.and(v128.load(from), mask));
      high = v128.or(high, v128.and(v128.load(from, 16), mask));
      row = i32x4.add(row, one);
    }
    v128.store(out + at, low);
    v128.store(out + at, high, 16);
  }
}

export function gather(out: usize, rows: usize, count: u32, size: usize, indexes: usize, wanted: usize): void {
  for (let i: usize = 0; i < wanted; i++) selectRow(out + i * size, rows, count, size, load<u32>(indexes + 4 * i));
}

// Rows of 32 bytes.
export function scatter(rows: usize, count: u32, source: usize, indexes: usize, given: usize): void {
  for (let i: usize = 0; i < given; i++) {
    const index = load<u32>(indexes + 4 * i);
    const low = v128.load(source + 32 * i), high = v128.load(source + 32 * i, 16);
    for (let row: u32 = 0; row < count; row++) {
      const mask = sameMask(row, index), at = rows + 32 * row;
      v128.store(at, v128.bitselect(low, v128.load(at), mask));
      v128.store(at, v128.bitselect(high, v128.load(at, 16), mask), 16);
    }
  }
}

// The borrow of left − right.
@inline
function isBelow(left: u64, right: u64): u32 {
  return <u32>(((~left & right) | (~(left ^ right) & (left - right))) >> 63);
}

export function ranks(out: usize, keys: usize, count: usize): void {
  for (let i: usize = 0; i < count; i++) {
    const key = load<u64>(keys + 8 * i);
    let rank: u32 = 0;
    for (let j: usize = 0; j < i; j++) rank += 1 - isBelow(key, load<u64>(keys + 8 * j));
    for (let j = i + 1; j < count; j++) rank += isBelow(load<u64>(keys + 8 * j), key);
    store<u32>(out + 4 * i, rank);
  }
}
