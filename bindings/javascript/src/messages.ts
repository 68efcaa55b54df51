import { type Bytes, concatenate, type Data, NO_BYTES, type Output, toBytes } from "./bytes.js";
import { Coder, FINISH, NOTHING, STORE } from "./coder.js";
import type { Options } from "./options.js";

/** Input is copied into the module for each message, so it goes in pieces of this length. */
const PIECE_LENGTH = 4096;

/** Compresses messages for an ordered connection, such as one that Rust's `Codec` reads. */
export class MessageCompressor extends Coder {
  constructor(options: Options = {}) {
    super("MessageCompressor", options);
  }

  /** The bytes to send for `message`. They decode at once, given all that went before. */
  compress(message: Data): Output {
    return this.convert(message);
  }

  /** The same, uncompressed and with no trace in the shared state. Use it for a secret. */
  store(message: Data): Output {
    return this.convert(message, STORE);
  }

  /** The end marker, after which nothing more can be sent. */
  finish(): Output {
    return this.convert(NO_BYTES, FINISH);
  }
}

/** A decompressor that takes its input in chunks of any size. */
export class ChunkReader extends Coder {
  #unread: Uint8Array = NO_BYTES;

  /**
   * Takes in `chunk`, and says whether the engine now holds output.
   * @internal
   */
  read(chunk?: Bytes): boolean {
    let input = this.#unread;
    if (chunk !== undefined) {
      input = input.length > 0 ? concatenate([input, toBytes(chunk)]) : toBytes(chunk);
    }
    const isBorrowed = this.#unread.length === 0;
    this.#unread = NO_BYTES;
    for (let at = 0; ; ) {
      const piece = input.length > PIECE_LENGTH ? input.subarray(at, at + PIECE_LENGTH) : input;
      const status = this.run(piece);
      at += piece.length - this.engine.unreadLength;
      if (status === NOTHING) {
        if (at === input.length) return false;
        continue;
      }
      if (at < input.length) {
        // The caller may use its buffer again.
        this.#unread = isBorrowed ? new Uint8Array(input.subarray(at)) : input.subarray(at);
      }
      return true;
    }
  }

  /** Says that the input has ended, and throws unless the stream has too. Take all output first. */
  finish(): void {
    if (this.#unread.length > 0 && this.read()) {
      throw new TypeError("finish was called before all messages had been taken");
    }
    this.run(NO_BYTES, FINISH);
  }
}

/** Decompresses what a `MessageCompressor`, or Rust's `Codec`, wrote. After an error it keeps failing. */
export class MessageDecompressor extends ChunkReader {
  constructor(options: Options = {}) {
    super("MessageDecompressor", options);
  }

  /**
   * Takes in `chunk`, and returns the next whole message if there is one. A chunk may hold several,
   * so call it again with no argument until it gives `undefined`.
   */
  decompress(chunk?: Bytes): Output | undefined {
    return this.read(chunk) ? this.engine.pooledOutput() : undefined;
  }
}
