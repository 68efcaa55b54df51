// The client's side of the handshake `tightwire.v2`, as docs/formats.md describes it. It is written
// here because the crate's, with the string functions that it needs, would not fit in the bundle.

import { engine } from "../init.js";

const PLAIN = "tightwire.plain";
export const V1 = "tightwire.v1";

/** A server greets right behind its response, so one that takes longer has only echoed the name. */
export const GREETING_TIMEOUT_MS = 3000;

/** A name that no message will contain by chance. */
export function newInvitation(): string {
  const digit = (): string => Math.floor(Math.random() * 16).toString(16);
  return `tightwire.v2.${Array.from({ length: 16 }, digit).join("")}`;
}

/** The application's own names among `names`. */
export function ownNames(names: string[]): string[] {
  return names.filter((name) => !/^tightwire\.(plain|v1(\+.*)?|v2\..{16})$/.test(name));
}

export function offer(invitation: string, own: string[]): string[] {
  return own.length ? [...own, invitation] : [PLAIN, invitation, V1];
}

/** The text after which this side compresses. A server's has its choice of subprotocol behind it. */
export function greeting(invitation: string): string {
  return `${invitation};`;
}

/** If `data` is the server's greeting, the subprotocol that it names, or an empty string. */
export function readGreeting(invitation: string, data: unknown): string | undefined {
  const start = greeting(invitation);
  return typeof data === "string" && data.startsWith(start) ? data.slice(start.length) : undefined;
}

/**
 * Whether a handshake may have failed with `cause` because of our names in the offer. A browser
 * tells a page nothing of the cause, and npm's `ws` tells only in its words.
 */
export function mayBeTheOffersFault(cause: unknown, own: string[]): boolean {
  const { code, message = "" } = (cause ?? {}) as { code?: unknown; message?: string };
  const status = /response: (\d+)/.exec(message)?.[1];
  if (status) return engine().exports.may_be_the_offers_fault(Number(status), own.length) === 1;
  // A code comes from DNS, TCP or TLS. Only a reset can be the server's answer to the request.
  return typeof code === "string" ? code === "ECONNRESET" : !message.includes("timed out");
}
