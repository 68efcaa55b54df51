import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

export const PACKAGE = fileURLToPath(new URL("..", import.meta.url));
export const CRATE = fileURLToPath(new URL("../../..", import.meta.url));
export const GOLDEN = `${CRATE}tests/data/golden`;

export const golden = (name) => new Uint8Array(readFileSync(`${GOLDEN}/${name}`));
export const utf8 = (text) => new TextEncoder().encode(text);
export const join = (pieces) => new Uint8Array(Buffer.concat(pieces));

/** Splits records that each follow a 4-byte little-endian length. */
export function records(file) {
  const found = [];
  for (let at = 0; at < file.length; at += 4 + found.at(-1).length) {
    found.push(file.slice(at + 4, at + 4 + new DataView(file.buffer).getUint32(at, true)));
  }
  return found;
}

/** Every message that `decompressor` gives for `wire`, when that comes in pieces of `length`. */
export function readMessages(decompressor, wire, length) {
  const messages = [];
  for (let at = 0; at < wire.length; at += length) {
    let message = decompressor.decompress(wire.subarray(at, at + length));
    for (; message; message = decompressor.decompress()) messages.push(message);
  }
  decompressor.finish();
  return messages;
}
