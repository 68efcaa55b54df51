export declare const MAX_REASON_LENGTH = 123;
export declare function checkedUrl(url: string | URL): string;
export declare function checkedProtocols(protocols: string | Iterable<string>): string[];
export declare function checkClose(code: number | undefined, reason?: string): void;
