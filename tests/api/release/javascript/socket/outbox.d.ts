export declare class Outbox {
    length: number;
    constructor(fail: (error: unknown) => void);
    get isEmpty(): boolean;
    add(length: number, action: () => void | Promise<void>): void;
}
