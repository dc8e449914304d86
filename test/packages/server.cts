import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";

/** Runs an installed `fila-server` until it is disposed of. */
export async function runServer(executable: string): Promise<{ addr: string } & AsyncDisposable> {
  const args = ["--listen", "127.0.0.1:0", "--data-dir", `data-${process.pid}`];
  const child = spawn(executable, args, { stdio: ["ignore", "pipe", "inherit"] });
  const stop = async () => {
    child.kill();
    await once(child, "exit");
  };
  for await (const line of createInterface({ input: child.stdout })) {
    const { msg, addr } = JSON.parse(line);
    if (msg === "listening") return { addr, [Symbol.asyncDispose]: stop };
  }
  throw new Error("fila-server did not start");
}
