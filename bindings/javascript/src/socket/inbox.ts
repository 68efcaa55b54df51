import { Turns } from "../turns.js";

/** Work that says how many bytes it has handled each time that it can pause. */
type Steps = Iterable<number>;

/** `ws` can stop reading, so that a peer which sends faster than this decodes has to wait. */
type Pausable = { pause?(): void; resume?(): void };

/** Handles what arrives in order, and lets the event loop run between the steps of long work. */
export class Inbox {
  readonly #turns = new Turns();
  readonly #waiting: Steps[] = [];
  readonly #source: Pausable;
  #isWorking = false;

  constructor(source: object) {
    this.#source = source;
  }

  /** Does `steps` after all that was added before: at once, as far as this turn allows. */
  async add(steps: Steps): Promise<void> {
    this.#waiting.push(steps);
    if (this.#isWorking) return;
    this.#isWorking = true;
    while (this.#waiting.length) {
      for (const next of this.#waiting.splice(0)) {
        for (const length of next) {
          this.#turns.count(length);
          if (!this.#turns.isOver) continue;
          this.#source.pause?.();
          await this.#turns.giveWay();
        }
      }
    }
    this.#isWorking = false;
    this.#source.resume?.();
  }

  /** Does `action` after all that was added before. */
  after(action: () => void): Promise<void> {
    function* steps(): Steps {
      action();
      yield 0;
    }
    return this.add(steps());
  }
}
