import type { HookHost } from "../hooks/hook.js";
import type { Limit } from "../scheduler/bucket.js";
import { checkKey, checkSize } from "../wire/checks.js";
import { excerpt, invalid, Refusal } from "../wire/errors.js";
import { MAX_CONFIG_KEY_BYTES, MAX_CONFIG_VALUE_BYTES } from "../wire/limits.js";
import type { ListConfigResponse } from "../wire/proto.generated.js";
import type { Core } from "./core.js";

const THROTTLE_PREFIX = "throttle.";
const NUMBER = /^(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const LARGEST = 1e12;
const PAGE_BYTES = 4 * 1024 * 1024;

/** "RATE,BURST", or "RATE" with a second's worth as the burst. */
export function parseLimit(value: string): Limit {
  const parts = value.split(",").map((part) => part.trim());
  const refuse = (why: string): Refusal =>
    invalid(`invalid throttle ${JSON.stringify(excerpt(value))}: ${why}`);
  if (parts.length > 2 || !parts.every((part) => NUMBER.test(part))) {
    throw refuse(
      "write RATE,BURST with numbers of 0 or more, such as 100,150 for 100 a second with a burst of 150",
    );
  }
  const [ratePerSecond, burst = Math.max(1, ratePerSecond)] = parts.map(Number);
  if (ratePerSecond > LARGEST || burst > LARGEST)
    throw refuse(`the rate and the burst must not be above ${LARGEST}`);
  if (ratePerSecond > 0 && burst < 1) throw refuse("a burst below 1 would never hold a whole token");
  return { ratePerSecond, burst };
}

/** Runtime config: text that hooks can read. Keys under `throttle.` also set limits. */
export class Config implements HookHost {
  private readonly values = new Map<string, string>();

  constructor(private readonly core: Core) {
    core.shared.watch("config", (key, value) => this.apply(key, value));
  }

  config(key: string): string | undefined {
    return this.values.get(key);
  }

  random(): number {
    return this.core.environment.random();
  }

  get(key: string): string {
    const value = this.values.get(key);
    if (value === undefined) throw new Refusal("NOT_FOUND", `config key not found: ${excerpt(key)}`);
    return value;
  }

  list(prefix: string, after: string): ListConfigResponse {
    const keys = [...this.values.keys()].filter((key) => key.startsWith(prefix)).sort();
    const page: ListConfigResponse = { entries: [], totalCount: keys.length, next: "" };
    let bytes = 0;
    for (const key of keys.filter((candidate) => candidate > after)) {
      if (bytes > PAGE_BYTES) return { ...page, next: page.entries[page.entries.length - 1].key };
      const value = this.get(key);
      page.entries.push({ key, value });
      bytes += Buffer.byteLength(key + value) + 16;
    }
    return page;
  }

  async set(key: string, value: string): Promise<void> {
    checkKey("config key", key, MAX_CONFIG_KEY_BYTES);
    checkSize("config value", value, MAX_CONFIG_VALUE_BYTES);
    if (key.startsWith(THROTTLE_PREFIX)) {
      const pattern = key.slice(THROTTLE_PREFIX.length);
      checkKey("throttle key", pattern);
      if (pattern.slice(0, -1).includes("*"))
        throw invalid(`* may only end a throttle key, as in ${THROTTLE_PREFIX}tenant:*`);
      parseLimit(value);
    }
    await this.core.shared.write("config", key, value);
  }

  async delete(key: string): Promise<void> {
    this.get(key);
    await this.core.shared.write("config", key, undefined);
  }

  private apply(key: string, value: string | undefined): void {
    if (value === undefined) this.values.delete(key);
    else this.values.set(key, value);
    if (!key.startsWith(THROTTLE_PREFIX)) return;
    const limit = value === undefined ? undefined : parseLimit(value);
    this.core.scheduler.throttles.setLimit(key.slice(THROTTLE_PREFIX.length), limit, this.core.pacer.begin());
  }
}
