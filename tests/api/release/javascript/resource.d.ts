export declare class Resource {
    free(): void;
}
