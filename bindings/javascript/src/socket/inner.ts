// Choosing the class that makes the connection, and its options.

import { isOption, type Options } from "../options.js";
import { SocketEvents } from "./events.js";
import { HAS_WEB_CLASSES, IS_NODE } from "./host.js";

type SocketClass = new (url: string, protocols: string[], options: never) => object;

/** Any option beyond these goes to the class that connects, such as `headers` for the one in `ws`. */
export interface SocketOptions extends Options {
  /** The class to connect with, if not the global one. In Node 20, pass the one from `ws`. */
  WebSocket?: SocketClass | undefined;
  [other: string]: unknown;
}

/** A second argument as Node takes it: options in place of the subprotocols. */
export interface SocketInit extends SocketOptions {
  protocols?: string | Iterable<string> | undefined;
}

export type Connector = (url: string, protocols: string[]) => WebSocket;

/** A page may put our class in the standard one's place, for the sake of a library. */
const ORIGINAL: SocketClass | undefined = HAS_WEB_CLASSES ? globalThis.WebSocket : undefined;

/** @param isInit Whether the options came as the second argument. */
export function splitOptions(
  { WebSocket, ...rest }: SocketOptions,
  isInit: boolean,
): [Connector, Options] {
  const chosen: SocketClass | undefined = WebSocket ?? globalThis.WebSocket;
  const Inner = chosen?.prototype instanceof SocketEvents ? ORIGINAL : chosen;
  if (!Inner) throw new TypeError("there is no global WebSocket: pass one in the options");
  const pick = (isOurs: boolean): object =>
    Object.fromEntries(Object.entries(rest).filter(([name]) => isOption(name) === isOurs));
  const theirs = pick(false) as never;
  // `ws` takes its options third, and is an `EventEmitter`. Node's own class takes its two second,
  // where a standard class, as in a page or in jsdom, would refuse them.
  const isNodes = IS_NODE && !("on" in Inner.prototype) && (isInit || Inner === ORIGINAL);
  const takesInit = isNodes && (rest.headers ?? rest.dispatcher);
  const connect: Connector = (url, protocols) => {
    const second = takesInit ? ({ ...(theirs as object), protocols } as never) : protocols;
    return new Inner(url, second, theirs) as WebSocket;
  };
  return [connect, pick(true)];
}
