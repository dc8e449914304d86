import { Worker } from "node:worker_threads";
import type { JobReply, Jobs, WorkerData } from "./worker.js";

interface Caller {
  resolve(result: never): void;
  reject(error: Error): void;
}

/** Runs the jobs of worker.ts in the order given. */
export class Thread {
  private readonly worker: Worker;
  private readonly callers: Caller[] = [];
  private death: Error | undefined;

  constructor(data: WorkerData, onDeath: (error: Error) => void) {
    this.worker = new Worker(new URL("./worker.js", import.meta.url), {
      workerData: data,
      // The host's own flags, such as --input-type, may not be valid for a worker.
      execArgv: [],
      // Its garbage is mostly large buffers, which a small nursery frees sooner.
      resourceLimits: { maxYoungGenerationSizeMb: 1 },
    });
    this.worker.on("message", (reply: JobReply) => {
      const caller = this.callers.shift();
      if ("error" in reply) caller?.reject(new Error(reply.error));
      else caller?.resolve(reply.result as never);
    });
    this.worker.on("error", (error: Error) => {
      this.death = error;
      for (const caller of this.callers.splice(0)) caller.reject(error);
      onDeath(error);
    });
  }

  run<Name extends keyof Jobs>(
    name: Name,
    ...[argument]: Parameters<Jobs[Name]>
  ): Promise<ReturnType<Jobs[Name]>> {
    return new Promise((resolve, reject) => {
      if (this.death) throw this.death;
      this.callers.push({ resolve, reject });
      this.worker.postMessage({ name, argument });
    });
  }

  async close(): Promise<void> {
    const closing = this.death ? undefined : this.run("close");
    // A job sent after that one would never be answered.
    this.death ??= new Error("the store is closed");
    try {
      await closing;
    } finally {
      await this.worker.terminate();
    }
  }
}
