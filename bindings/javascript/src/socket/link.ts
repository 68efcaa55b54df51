import { NO_BYTES, type Output, toBytes } from "../bytes.js";
import { Coder, GAVE_TEXT, NOTHING, RESUME, STORE, TEXT } from "../coder.js";
import { engine } from "../init.js";
import type { Options } from "../options.js";

const MAX_MESSAGE = 16 << 20;
/** About what the module decodes in one call. */
const STEP_LENGTH = 1 << 16;

/** What has passed one way so far, without WebSocket's own framing. */
export interface Stats {
  messages: number;
  /** Before compression, or after decompression. */
  plainBytes: number;
  wireBytes: number;
}

export function count(stats: Stats, plainBytes: number, wireBytes: number): void {
  stats.messages += 1;
  stats.plainBytes += plainBytes;
  stats.wireBytes += wireBytes;
}

/** Both directions of a compressed connection. */
export class Link {
  readonly #compressor: Coder;
  readonly #decompressor: Coder;

  /** @param maxPayload The limit on messages that was given to `ws`, if any. */
  constructor(options: Options, maxPayload: unknown) {
    this.#compressor = new Coder("SocketCompressor", options);
    const maxMessage = Math.min(options.maxMessage ?? MAX_MESSAGE, Number(maxPayload) || Infinity);
    this.#decompressor = new Coder("SocketDecompressor", { ...options, maxMessage });
  }

  encode(message: string | Uint8Array, isSecret: boolean, stats: Stats): Output {
    const bytes = toBytes(message);
    const flags = (typeof message === "string" ? TEXT : 0) | (isSecret ? STORE : 0);
    const payload = this.#compressor.convert(bytes, flags);
    count(stats, bytes.length, payload.length);
    return payload;
  }

  /** Decodes a message in steps, and yields the bytes of each but the last. */
  *decode(payload: string | ArrayBuffer, stats: Stats): Generator<number, string | ArrayBuffer> {
    const bytes = toBytes(payload);
    let status = this.#decompressor.run(bytes, typeof payload === "string" ? TEXT : 0);
    for (; status === NOTHING; status = this.#decompressor.run(NO_BYTES, RESUME)) yield STEP_LENGTH;
    count(stats, engine().outputLength, bytes.length);
    return status === GAVE_TEXT ? engine().text() : engine().output().buffer;
  }

  free(): void {
    this.#compressor.free();
    this.#decompressor.free();
  }
}
