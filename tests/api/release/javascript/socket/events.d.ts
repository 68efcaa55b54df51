type Handler<Happening> = ((this: WebSocket, event: Happening) => unknown) | null;
export declare class SocketEvents extends EventTarget {
    static readonly CONNECTING = 0;
    static readonly OPEN = 1;
    static readonly CLOSING = 2;
    static readonly CLOSED = 3;
    readonly CONNECTING = 0;
    readonly OPEN = 1;
    readonly CLOSING = 2;
    readonly CLOSED = 3;
    onopen: Handler<Event>;
    onmessage: Handler<MessageEvent>;
    onerror: Handler<Event & {
        error?: unknown;
    }>;
    onclose: Handler<CloseEvent>;
    addEventListener: WebSocket["addEventListener"];
    removeEventListener: WebSocket["removeEventListener"];
}
export type Closure = Pick<CloseEvent, "code" | "reason" | "wasClean">;
export declare function closeEvent({ code, reason, wasClean }: Closure): Event;
export declare function errorEvent(error: unknown): Event;
export {};
