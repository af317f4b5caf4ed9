interface Appointment {
  readonly time: number;
  readonly order: number;
  readonly action: () => void;
}

function isBefore(left: Appointment, right: Appointment) {
  return left.time < right.time || (left.time === right.time && left.order < right.order);
}

/** Simulated time, in milliseconds, and what is due: a binary heap in which ties keep their order. */
export class Timeline {
  now = 0;
  private readonly heap: Appointment[] = [];
  private made = 0;

  after(delay: number, action: () => void) {
    const { heap } = this;
    const added = { time: this.now + delay, order: this.made++, action };
    let at = heap.length;
    for (; at > 0 && isBefore(added, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = added;
  }

  /** Runs the next action. If none is due by `deadline`, it moves to that time and returns false. */
  runNext(deadline: number) {
    const { heap } = this;
    const next = heap[0];
    if (!next || next.time > deadline) {
      this.now = deadline;
      return false;
    }
    const last = heap.pop();
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (isBefore(last, heap[child])) break;
      heap[at] = heap[child];
      at = child;
    }
    if (heap.length > 0) heap[at] = last;
    this.now = next.time;
    next.action();
    return true;
  }
}
