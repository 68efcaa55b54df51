import { type Data, type Output } from "./bytes.js";
type Call = (length: number, handle: number, argument: number) => number;
type Exports = Record<"load_model" | "new_config" | "configure" | "new_coder" | "run" | "is_envelope" | "offer" | "agreement", Call> & {
    memory: WebAssembly.Memory;
    report_address(): number;
    resize_input(length: number): number;
    release(handle: number): void;
};
export declare class Engine {
    readonly exports: Exports;
    constructor(instance: WebAssembly.Instance);
    call(target: Call, data: Data, handle?: number, argument?: number): number;
    output(): Output;
    pooledOutput(): Output;
    text(): string;
    get outputLength(): number;
    get unreadLength(): number;
}
export {};
