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

  onopen: Handler<Event> = null;
  onmessage: Handler<MessageEvent> = null;
  /** Where the cause is known, the event has it as `error`. */
  onerror: Handler<Event & { error?: unknown }> = null;
  onclose: Handler<CloseEvent> = null;

  declare addEventListener: WebSocket["addEventListener"];
  declare removeEventListener: WebSocket["removeEventListener"];

  constructor() {
    super();
    for (const type of ["open", "message", "error", "close"] as const) {
      this.addEventListener(type, (event: Event) => {
        const handler = this[`on${type}`];
        if (handler) Reflect.apply(handler, this, [event]);
      });
    }
  }
}

export type Closure = Pick<CloseEvent, "code" | "reason" | "wasClean">;

/** Node 20 has no `CloseEvent`. */
export function closeEvent({ code, reason, wasClean }: Closure): Event {
  return typeof CloseEvent === "undefined"
    ? Object.assign(new Event("close"), { code, reason, wasClean })
    : new CloseEvent("close", { code, reason, wasClean });
}

export function errorEvent(error: unknown): Event {
  return Object.assign(new Event("error"), { error });
}
