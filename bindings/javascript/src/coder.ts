import type { Data, Output } from "./bytes.js";
import type { Engine } from "./engine.js";
import { engine } from "./init.js";
import { newConfig, type Options } from "./options.js";
import { Resource } from "./resource.js";

// The types, flags and statuses of `wasm/src/object.rs`.
export type CoderType =
  | "MessageCompressor"
  | "MessageDecompressor"
  | "ByteDecompressor"
  | "Packer"
  | "Unpacker"
  | "SocketCompressor"
  | "SocketDecompressor";

export const STORE = 1;
export const TEXT = 2;
export const FINISH = 4;
export const RESUME = 8;

export const NOTHING = 0;
export const GAVE_TEXT = 2;

/** One of the crate's compressors or decompressors. */
export class Coder extends Resource {
  /** @internal */
  readonly engine: Engine = engine();

  /** @internal */
  constructor(type: CoderType, options: Options) {
    super(newCoder(type, options));
  }

  /**
   * Makes one call, and returns its status. The engine then holds the output.
   * @internal
   */
  run(data: Data, flags = 0): number {
    return this.engine.call(this.engine.exports.run, data, this.handle, flags);
  }

  /** @internal */
  convert(data: Data, flags = 0): Output {
    this.run(data, flags);
    return this.engine.output();
  }
}

function newCoder(type: CoderType, options: Options): number {
  const config = newConfig(options);
  try {
    return engine().call(engine().exports.new_coder, type, config);
  } finally {
    engine().exports.release(config);
  }
}
