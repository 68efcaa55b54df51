import { HAS_WEB_CLASSES } from "./host.js";

type Handler<Happening> = ((this: WebSocket, event: Happening) => unknown) | null;

/** The constants, handlers and typed listeners of the standard WebSocket. */
export class SocketEvents extends EventTarget {
  static readonly CONNECTING = 0;
  static readonly OPEN = 1;
  static readonly CLOSING = 2;
  static readonly CLOSED = 3;
  readonly CONNECTING = 0;
  readonly OPEN = 1;
  readonly CLOSING = 2;
  readonly CLOSED = 3;

  declare onopen: Handler<Event>;
  declare onmessage: Handler<MessageEvent>;
  /** Where the cause is known, the event has it as `error`. */
  declare onerror: Handler<Event & { error?: unknown }>;
  declare onclose: Handler<CloseEvent>;

  declare addEventListener: WebSocket["addEventListener"];
  declare removeEventListener: WebSocket["removeEventListener"];

  readonly #handlers = new Map<string, Handler<Event>>();

  static {
    for (const type of ["open", "message", "error", "close"]) {
      Object.defineProperty(SocketEvents.prototype, `on${type}`, {
        configurable: true,
        get(this: SocketEvents): Handler<Event> {
          return this.#handlers.get(type) ?? null;
        },
        set(this: SocketEvents, handler: unknown): void {
          // A handler takes its place among the listeners when it is first set.
          if (!this.#handlers.has(type)) {
            const self = this as unknown as WebSocket;
            this.addEventListener(type, (event) => this.#handlers.get(type)?.call(self, event));
          }
          this.#handlers.set(
            type,
            typeof handler === "function" ? (handler as Handler<Event>) : null,
          );
        },
      });
    }
  }
}

export type Closure = Pick<CloseEvent, "code" | "reason" | "wasClean">;

/** Node 20 has no `CloseEvent`. */
export function closeEvent({ code, reason, wasClean }: Closure): Event {
  return !HAS_WEB_CLASSES || typeof CloseEvent === "undefined"
    ? Object.assign(new Event("close"), { code, reason, wasClean })
    : new CloseEvent("close", { code, reason, wasClean });
}

export function messageEvent(data: unknown, origin: string): Event {
  return HAS_WEB_CLASSES
    ? new MessageEvent("message", { data, origin })
    : Object.assign(new Event("message"), { data, origin });
}

export function errorEvent(error: unknown): Event {
  return Object.assign(new Event("error"), { error });
}
