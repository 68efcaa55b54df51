import { type Options } from "../options.js";
type SocketClass = new (url: string, protocols: string[], options: never) => object;
export interface SocketOptions extends Options {
    WebSocket?: SocketClass | undefined;
    [other: string]: unknown;
}
export type Connector = (url: string, protocols: string[]) => WebSocket;
export declare function splitOptions({ WebSocket, ...rest }: SocketOptions): [Connector, Options];
export {};
