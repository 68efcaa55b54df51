import { Engine } from "./engine.js";
export declare function init(module?: WebAssembly.Module | BufferSource): Promise<void>;
export declare function isReady(): boolean;
export declare function engine(): Engine;
export declare function memoryUsage(): number;
