import { SocketEvents } from "./events.js";
import { type SocketOptions } from "./inner.js";
import { type Stats } from "./link.js";
type Sendable = string | ArrayBufferLike | ArrayBufferView | Blob;
export declare class TightwireSocket extends SocketEvents implements WebSocket {
    readonly url: string;
    binaryType: BinaryType;
    readonly sent: Readonly<Stats>;
    readonly received: Readonly<Stats>;
    constructor(url: string | URL, protocols?: string | Iterable<string>, options?: SocketOptions);
    get readyState(): WebSocket["readyState"];
    get protocol(): string;
    get compressed(): boolean;
    get extensions(): string;
    get bufferedAmount(): number;
    send(data: Sendable): void;
    store(data: Sendable): void;
    close(code?: number, reason?: string): void;
}
export {};
