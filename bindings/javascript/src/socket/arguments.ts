// The standard WebSocket refuses bad arguments at once. Ours connects later, so it checks them here.

import { byteLength } from "../bytes.js";

const MAX_REASON_LENGTH = 123;
const TOKEN = /^[!#$%&'*+.^_`|~\w-]+$/;

export function checkedUrl(url: string | URL): string {
  try {
    const parsed = new URL(url, globalThis.document?.baseURI ?? globalThis.location?.href);
    parsed.protocol = parsed.protocol.replace("http", "ws");
    if (/^wss?:[^#]*$/.test(parsed.href)) return parsed.href;
  } catch {
    // The error below says the same.
  }
  throw new DOMException(`${url} is not a WebSocket URL`, "SyntaxError");
}

export function checkedProtocols(protocols: string | Iterable<string>): string[] {
  const isList = typeof protocols === "object" && protocols !== null;
  const names = (isList ? [...protocols] : [protocols]).map(String);
  if (names.every((name, at) => TOKEN.test(name) && names.indexOf(name) === at)) return names;
  throw new DOMException("a subprotocol is invalid or repeated", "SyntaxError");
}

export function checkClose(code: number | undefined, reason = ""): void {
  if (code !== undefined && Number(code) !== 1000 && !(code >= 3000 && code <= 4999)) {
    throw new DOMException("the code must be 1000, or from 3000 to 4999", "InvalidAccessError");
  }
  if (byteLength(String(reason)) > MAX_REASON_LENGTH) {
    throw new DOMException(`the reason is over ${MAX_REASON_LENGTH} bytes`, "SyntaxError");
  }
}
