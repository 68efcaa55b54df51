import { type Output } from "../bytes.js";
import type { Options } from "../options.js";
export interface Stats {
    messages: number;
    plainBytes: number;
    wireBytes: number;
}
export declare function count(stats: Stats, plainBytes: number, wireBytes: number): void;
export declare function offer(own: string[]): string[];
export declare function agreement(answer: string): {
    compressed: boolean;
    protocol: string;
};
export declare class Link {
    constructor(options: Options);
    encode(message: string | Uint8Array, isSecret: boolean, stats: Stats): Output;
    decode(payload: string | ArrayBuffer, stats: Stats): string | ArrayBuffer;
    free(): void;
}
