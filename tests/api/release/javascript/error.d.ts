export type ErrorCode = "truncated" | "unfinished" | "unknown-format" | "unknown-version" | "unknown-algorithm" | "corrupt" | "limit-exceeded" | "missing-model" | "invalid-option" | "finished" | "not-ready";
export type Limit = "maxMessage" | "maxTotal" | "maxMemory" | "model";
export declare class TightwireError extends Error {
    readonly name = "TightwireError";
    readonly code: ErrorCode;
    readonly algorithm?: string;
    readonly limit?: Limit;
    readonly model?: string;
    readonly closeCode?: number;
    constructor(code: ErrorCode, message: string);
}
export declare function parseFailure(description: string): TightwireError;
