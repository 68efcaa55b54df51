// Choosing the class that makes the connection, and its options.

import { isOption, type Options } from "../options.js";
import { SocketEvents } from "./events.js";

type SocketClass = new (url: string, protocols: string[], options: never) => object;

/** Any option beyond these goes to the class that connects, such as `headers` for the one in `ws`. */
export interface SocketOptions extends Options {
  /** The class to connect with, if not the global one. In Node 20, pass the one from `ws`. */
  WebSocket?: SocketClass | undefined;
  [other: string]: unknown;
}

export type Connector = (url: string, protocols: string[]) => WebSocket;

/** A page may put our class in the standard one's place, for the sake of a library. */
const ORIGINAL: SocketClass | undefined = globalThis.WebSocket;

export function splitOptions({ WebSocket, ...rest }: SocketOptions): [Connector, Options] {
  const chosen: SocketClass | undefined = WebSocket ?? globalThis.WebSocket;
  const Inner = chosen?.prototype instanceof SocketEvents ? ORIGINAL : chosen;
  if (!Inner) throw new TypeError("there is no global WebSocket: pass one in the options");
  const pick = (isOurs: boolean): object =>
    Object.fromEntries(Object.entries(rest).filter(([name]) => isOption(name) === isOurs));
  const theirs = pick(false) as never;
  return [(url, protocols) => new Inner(url, protocols, theirs) as WebSocket, pick(true)];
}
