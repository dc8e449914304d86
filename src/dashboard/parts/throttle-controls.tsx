import type { VNode } from "preact";
import type { PerThrottleKeyStats } from "../../wire/proto.generated.js";
import { api } from "../data/api.js";
import { amount, duration } from "../format.js";
import { ask, type Field } from "./dialog.js";
import { Badge, Button, Level } from "./layout.js";
import { act } from "./notices.js";

export const THROTTLE_PREFIX = "throttle.";

export interface Limit {
  key: string;
  ratePerSecond?: number;
  burst?: number;
}

/** With no limit, asks for the key too. */
export function askForRate(limit?: Limit): void {
  const keyField: Field = {
    name: "key",
    label: "Throttle key",
    required: true,
    placeholder: "provider:stripe",
    hint: "End it with * to give each key with that prefix a bucket of its own.",
  };
  ask({
    title: limit ? `Set the rate of ${limit.key}` : "New throttle",
    text: "It applies at once, in every queue.",
    fields: [
      ...(limit ? [] : [keyField]),
      {
        name: "rate",
        label: "Messages a second",
        kind: "decimal",
        required: true,
        value: limit?.ratePerSecond,
        hint: "0 holds every message.",
      },
      {
        name: "burst",
        label: "Burst",
        kind: "decimal",
        value: limit?.burst,
        hint: "The most tokens saved up. Blank is one second's worth.",
      },
    ],
    action: "Save",
    async run({ key = limit?.key, rate, burst }) {
      await api.setConfig(THROTTLE_PREFIX + key, burst ? `${rate},${burst}` : rate);
      return `Set ${key} to ${rate} a second`;
    },
  });
}

function askForPause(key: string): void {
  ask({
    title: `Pause ${key}`,
    text: "Every message that needs this throttle key is held, in every queue.",
    fields: [{ name: "seconds", label: "Seconds", kind: "whole", least: 1, required: true, value: 60 }],
    action: "Pause",
    async run({ seconds }) {
      const durationMs = Number(seconds) * 1000;
      await api.pauseThrottle(key, durationMs);
      return `Paused ${key} for ${duration(durationMs)}`;
    },
  });
}

export function ThrottlePause({ throttleKey: key, paused }: { throttleKey: string; paused: boolean }): VNode {
  return (
    <Button
      look="quiet"
      subject={key}
      onClick={() => (paused ? act(api.pauseThrottle(key, 0), `Resumed ${key}`) : askForPause(key))}
    >
      {paused ? "Resume" : "Pause"}
    </Button>
  );
}

export function BucketLevel({
  bucket: { tokens, burst, pausedForMs, ratePerSecond },
}: {
  bucket: PerThrottleKeyStats;
}): VNode {
  if (pausedForMs > 0) return <Badge tone="warning">Paused for {duration(pausedForMs)}</Badge>;
  if (ratePerSecond === 0) return <Badge tone="warning">Holding everything</Badge>;
  return (
    <Level fraction={tokens / burst}>
      {amount(Math.floor(tokens))} of {amount(burst)}
    </Level>
  );
}
