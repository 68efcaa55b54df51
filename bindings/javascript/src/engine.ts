// The calls into the WebAssembly module. `wasm/src/lib.rs` describes each.

import { type Data, type Output, toBytes } from "./bytes.js";
import { parseFailure } from "./error.js";

/** A function whose first argument is the length of its input. */
type Call = (length: number, handle: number, argument: number) => number;

type Exports = Record<
  "load_model" | "new_config" | "configure" | "new_coder" | "run" | "is_envelope",
  Call
> & {
  memory: WebAssembly.Memory;
  report_address(): number;
  resize_input(length: number): number;
  release(handle: number): void;
  may_be_the_offers_fault(status: number, ownNames: number): number;
};

/** The input buffer has this size, except for as long as one longer input needs. */
const INPUT_LENGTH = 1 << 16;

/** V8 makes an array of up to this length cheaply. A longer one costs half a message's decoding. */
const CHEAP_LENGTH = 64;
/** Node's pool avoids that, and unlike one of our own it cannot be transferred away. */
const pool = (globalThis as { Buffer?: { allocUnsafe(length: number): Output } }).Buffer;

export class Engine {
  readonly exports: Exports;
  readonly #encoder = new TextEncoder();
  // A message may start with U+FEFF, and must keep it.
  readonly #decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  #bytes = new Uint8Array(0);
  /** The output's address and length, and the length of the unread input. */
  #report = new Uint32Array(0);
  readonly #reportAddress: number;
  #inputAddress = 0;

  constructor(instance: WebAssembly.Instance) {
    this.exports = instance.exports as Exports;
    this.#reportAddress = this.exports.report_address();
    this.#resizeInput(INPUT_LENGTH);
  }

  /** Calls `target` on `data`, and returns its status or throws its error. */
  call(target: Call, data: Data, handle = 0, argument = 0): number {
    const length = this.#put(data);
    const status = target(length, handle, argument);
    if (length > INPUT_LENGTH) this.#resizeInput(INPUT_LENGTH);
    this.#refresh();
    if (status < 0) throw parseFailure(this.text());
    return status;
  }

  /** A copy of the latest call's output. */
  output(): Output {
    const start = this.#report[0] as number;
    return this.#bytes.slice(start, start + this.outputLength);
  }

  /** The same, for a caller that may ask a million times a second. */
  pooledOutput(): Output {
    const length = this.outputLength;
    if (!pool || length <= CHEAP_LENGTH) return this.output();
    const start = this.#report[0] as number;
    const { buffer, byteOffset } = pool.allocUnsafe(length);
    const output = new Uint8Array(buffer, byteOffset, length);
    output.set(this.#bytes.subarray(start, start + length));
    return output;
  }

  /** The latest call's output as a string. */
  text(): string {
    const start = this.#report[0] as number;
    return this.#decoder.decode(this.#bytes.subarray(start, start + this.outputLength));
  }

  get outputLength(): number {
    return this.#report[1] as number;
  }

  /** How much of its input the latest call left unread. */
  get unreadLength(): number {
    return this.#report[2] as number;
  }

  /** Copies `data` to the input buffer, and returns its length in bytes. */
  #put(data: Data): number {
    if (typeof data === "string" && 3 * data.length <= INPUT_LENGTH) {
      const room = this.#bytes.subarray(this.#inputAddress, this.#inputAddress + INPUT_LENGTH);
      return this.#encoder.encodeInto(data, room).written;
    }
    const input = toBytes(data);
    if (input.length > INPUT_LENGTH) this.#resizeInput(input.length);
    this.#bytes.set(input, this.#inputAddress);
    return input.length;
  }

  #resizeInput(length: number): void {
    this.#inputAddress = length < 2 ** 31 ? this.exports.resize_input(length) >>> 0 : 0;
    if (this.#inputAddress === 0) {
      this.#resizeInput(INPUT_LENGTH);
      throw new RangeError(`WebAssembly has no room for an input of ${length} bytes`);
    }
    this.#refresh();
  }

  /** When the memory grows, views of it become empty. */
  #refresh(): void {
    if (this.#bytes.length > 0) return;
    this.#bytes = new Uint8Array(this.exports.memory.buffer);
    this.#report = new Uint32Array(this.exports.memory.buffer, this.#reportAddress, 3);
  }
}
