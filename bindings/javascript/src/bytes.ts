/** Binary data in any of its usual forms. */
export type Bytes = ArrayBufferLike | ArrayBufferView;
/** Binary data, or a string that stands for its UTF-8. */
export type Data = Bytes | string;
/**
 * Output is yours to keep, and has a buffer of its own. The exception is in Node, where a short
 * result of `MessageDecompressor` or `Unpacker` is a view of a shared one, as a `Buffer` is.
 */
export type Output = Uint8Array<ArrayBuffer>;

export const NO_BYTES = new Uint8Array(0);

/** Made on first use, since jsdom has no such class. */
let encoder: TextEncoder | undefined;

/** Unlike `instanceof`, this knows an object from another frame or realm. */
function hasTag(data: unknown, tag: RegExp): boolean {
  return tag.test(Object.prototype.toString.call(data));
}

export function isBytes(data: unknown): data is Bytes {
  return ArrayBuffer.isView(data) || hasTag(data, /ArrayBuffer]$/);
}

export function isBlob(data: unknown): data is Blob {
  return hasTag(data, / (Blob|File)]$/);
}

/** A view of `data`, which copies only a string. */
export function toBytes(data: Data): Uint8Array {
  if (data instanceof Uint8Array) return data;
  if (typeof data === "string") {
    encoder ??= new TextEncoder();
    return encoder.encode(data);
  }
  if (ArrayBuffer.isView(data))
    return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  if (isBytes(data)) return new Uint8Array(data);
  throw new TypeError("expected a string, an ArrayBuffer or a view of one");
}

export function byteLength(data: string | ArrayBuffer | Uint8Array): number {
  const lacksEncoder = typeof data === "string" && typeof TextEncoder === "undefined";
  return lacksEncoder ? new Blob([data]).size : toBytes(data).length;
}

export function concatenate(pieces: Uint8Array[]): Output {
  const whole = new Uint8Array(pieces.reduce((length, piece) => length + piece.length, 0));
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}
