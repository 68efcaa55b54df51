import { Turns } from "../turns.js";

/** Work that says how many bytes it has handled each time that it can pause. */
type Steps = Iterable<number>;

/** `ws` can stop reading, so that a peer which sends faster than this decodes has to wait. */
type Pausable = { pause?(): void; resume?(): void };

/** Other classes cannot. With this much waiting, the event loop is kept from reading more. */
const MAX_WAITING_LENGTH = 8 << 20;
/** What a message holds even if it is empty. */
const MESSAGE_COST = 256;

/** Handles what arrives in order, and lets the event loop run between the steps of long work. */
export class Inbox {
  readonly #turns = new Turns();
  readonly #waiting: [Steps, number][] = [];
  #waitingLength = 0;
  readonly #source: Pausable;
  #isWorking = false;

  constructor(source: object) {
    this.#source = source;
  }

  /** Does `steps` after all that was added before: at once, as far as this turn allows. */
  async add(steps: Steps, heldLength = 0): Promise<void> {
    this.#waiting.push([steps, heldLength + MESSAGE_COST]);
    this.#waitingLength += heldLength + MESSAGE_COST;
    if (this.#isWorking) return;
    this.#isWorking = true;
    while (this.#waiting.length) {
      for (const [next, held] of this.#waiting.splice(0)) {
        this.#waitingLength -= held;
        for (const length of next) {
          this.#turns.count(length);
          if (!this.#turns.isOver || this.#waitingLength > MAX_WAITING_LENGTH) continue;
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
