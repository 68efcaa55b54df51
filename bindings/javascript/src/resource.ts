import { TightwireError } from "./error.js";
import { engine } from "./init.js";

let forgotten: FinalizationRegistry<number> | undefined;

/** Something that holds memory inside the WebAssembly module. */
export class Resource {
  #handle: number | undefined;

  /** @internal */
  constructor(handle: number) {
    this.#handle = handle;
    forgotten ??= new FinalizationRegistry(engine().exports.release);
    forgotten.register(this, handle, this);
  }

  /** @internal */
  get handle(): number {
    if (this.#handle !== undefined) return this.#handle;
    throw new TightwireError("finished", "this object has been freed");
  }

  /** Frees its memory now, and not whenever the garbage collector comes. Later calls do nothing. */
  free(): void {
    if (this.#handle === undefined) return;
    forgotten?.unregister(this);
    engine().exports.release(this.#handle);
    this.#handle = undefined;
  }
}
