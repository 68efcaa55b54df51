import { Model } from "./model.js";
export interface Options {
    algorithm?: "predict" | "quick" | undefined;
    memory?: number | undefined;
    checks?: boolean | undefined;
    model?: Model | undefined;
    models?: readonly Model[] | undefined;
    maxMessage?: number | undefined;
    maxTotal?: number | undefined;
    maxMemory?: number | undefined;
    requireFinish?: boolean | undefined;
}
export declare function isOption(name: string): boolean;
export declare function newConfig(options: Options): number;
