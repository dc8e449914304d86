import type { Trial } from "../scenarios/scenario.js";
import { FilaDriver } from "../systems/fila.js";
import { QUEUE } from "./traffic.js";

/** Kills the broker with SIGKILL, and times a new one from its launch to its first delivery, which is released. */
export async function crashAndRestart(trial: Trial, old: FilaDriver): Promise<[FilaDriver, seconds: number]> {
  await old.close("SIGKILL");
  const startMs = performance.now();
  const driver = await FilaDriver.start(trial);
  const [message] = await driver.consumer.receive(QUEUE, { max: 1, waitMs: 20_000 });
  const seconds = (performance.now() - startMs) / 1000;
  if (!message) throw new Error("nothing was delivered after the restart");
  await message.release();
  return [driver, seconds];
}
