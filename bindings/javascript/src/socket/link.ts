import { type Output, toBytes } from "../bytes.js";
import { Coder, GAVE_TEXT, STORE, TEXT } from "../coder.js";
import { engine } from "../init.js";
import type { Options } from "../options.js";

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

/** The subprotocols to offer, given the application's own. */
export function offer(own: string[]): string[] {
  engine().call(engine().exports.offer, own.join());
  return engine().text().split(",");
}

/** What the server's choice of subprotocol means. */
export function agreement(answer: string): { compressed: boolean; protocol: string } {
  const compressed = engine().call(engine().exports.agreement, answer) === 1;
  return { compressed, protocol: engine().text() };
}

/** Both directions of a compressed connection. */
export class Link {
  readonly #compressor: Coder;
  readonly #decompressor: Coder;

  constructor(options: Options) {
    this.#compressor = new Coder("SocketCompressor", options);
    this.#decompressor = new Coder("SocketDecompressor", options);
  }

  encode(message: string | Uint8Array, isSecret: boolean, stats: Stats): Output {
    const bytes = toBytes(message);
    const flags = (typeof message === "string" ? TEXT : 0) | (isSecret ? STORE : 0);
    const payload = this.#compressor.convert(bytes, flags);
    count(stats, bytes.length, payload.length);
    return payload;
  }

  decode(payload: string | ArrayBuffer, stats: Stats): string | ArrayBuffer {
    const bytes = toBytes(payload);
    const status = this.#decompressor.run(bytes, typeof payload === "string" ? TEXT : 0);
    count(stats, engine().outputLength, bytes.length);
    return status === GAVE_TEXT ? engine().text() : engine().output().buffer;
  }

  free(): void {
    this.#compressor.free();
    this.#decompressor.free();
  }
}
