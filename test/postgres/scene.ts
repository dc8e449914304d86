import type { TestContext } from "vitest";
import { BrokerProcess } from "../support/broker-process.js";
import { RawClient, type RawOptions } from "../support/raw-client.js";

export const [GET_CLUSTER, CREATE_TOPIC, SUBSCRIBE, UNSUBSCRIBE] = [0x4b, 0x50, 0x56, 0x57];

/** Brokers and clients that last for one test, which may run beside others. */
export function sceneOf({ onTestFinished }: TestContext) {
  return {
    async broker(url: string, env: Record<string, string> = {}, toml = "") {
      const broker = await BrokerProcess.start({ toml, env: { FILA_STORE_URL: url, ...env } });
      onTestFinished(() => broker.dispose());
      return broker;
    },
    async client({ addr }: BrokerProcess, options: RawOptions = {}) {
      const client = await RawClient.open(addr, { minor: 1, ...options });
      onTestFinished(() => client.close());
      return client;
    },
  };
}

export const hint = ({ addr }: { addr: string }) => new RegExp(`^leader_hint:${addr}$`);
export const PATIENTLY = { timeout: 30_000 };
