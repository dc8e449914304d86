/** Loaded into the broker with --import, and only to read its heap or to profile it. */
import { syncBuiltinESMExports } from "node:module";
import threads, { type WorkerOptions } from "node:worker_threads";

const { gc } = globalThis;
if (gc) {
  process.on("message", async () => {
    gc();
    // Array buffers are freed in the background, and the next collection waits for that.
    await new Promise((resolve) => setImmediate(resolve));
    gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    process.send?.(heapUsed + arrayBuffers);
  });
  process.channel?.unref();
}

// The store's thread does not inherit the broker's flags.
const profileFlags = process.execArgv.filter((flag) => flag.startsWith("--cpu-prof"));
if (profileFlags.length > 0) {
  threads.Worker = class extends threads.Worker {
    constructor(file: string | URL, options: WorkerOptions = {}) {
      super(file, { ...options, execArgv: [...(options.execArgv ?? []), ...profileFlags] });
    }
  };
  syncBuiltinESMExports();
}
