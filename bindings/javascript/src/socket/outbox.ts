/** Keeps what is sent in order, although a `Blob` takes time to read. */
export class Outbox {
  /** The bytes that wait here. */
  length = 0;
  #last: Promise<void> | undefined;
  readonly #fail: (error: unknown) => void;

  /** @param fail Gets the error of anything that had to wait. */
  constructor(fail: (error: unknown) => void) {
    this.#fail = fail;
  }

  get isEmpty(): boolean {
    return this.#last === undefined;
  }

  /** Does `action`, which sends `length` bytes, after all that was added before. */
  add(length: number, action: () => void | Promise<void>): void {
    this.length += length;
    const turn: Promise<void> = (this.#last ?? Promise.resolve())
      .then(action)
      .catch(this.#fail)
      .then(() => {
        this.length -= length;
        if (this.#last === turn) this.#last = undefined;
      });
    this.#last = turn;
  }
}
