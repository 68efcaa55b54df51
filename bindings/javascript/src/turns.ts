// Streams run on promises alone, so one that is always ready would keep timers and I/O waiting.

const TURN_LENGTH = 1 << 16;
/** What a chunk costs even if it is empty, in bytes of coding. */
const CHUNK_COST = 256;

/** Counts the bytes that a stream has coded since it last let the event loop run. */
export class Turns {
  #spent = 0;

  count(length: number): void {
    this.#spent += length + CHUNK_COST;
  }

  get isOver(): boolean {
    return this.#spent >= TURN_LENGTH;
  }

  /** Resolves in a later task of the event loop. */
  giveWay(): Promise<void> {
    this.#spent = 0;
    return new Promise(schedule);
  }
}

/** A timer is the last choice: a browser delays it by 4 ms, or by a second in a hidden tab. */
function schedule(task: () => void): void {
  const { setImmediate } = globalThis as { setImmediate?: (task: () => void) => void };
  if (setImmediate) {
    setImmediate(task);
  } else if (typeof MessageChannel === "function") {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = (): void => {
      port1.close();
      task();
    };
    port2.postMessage(0);
  } else {
    setTimeout(task);
  }
}
