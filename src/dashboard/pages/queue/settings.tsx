import type { VNode } from "preact";
import type { QueueConfig } from "../../../wire/proto.generated.js";
import { api } from "../../data/api.js";
import { amount, duration } from "../../format.js";
import { ask, type Field } from "../../parts/dialog.js";
import { Button, Card } from "../../parts/layout.js";
import { type Column, Table } from "../../parts/table.js";
import type { TabProps } from "./tab.js";

interface Setting {
  name: keyof QueueConfig;
  label: string;
  /** `fixed` is not changed here. */
  kind?: Field["kind"] | "fixed";
  /** What 0 or empty means. */
  unset?: string;
}

const SETTINGS: Setting[] = [
  { name: "keyHeader", label: "Key header" },
  { name: "quantum", label: "Quantum", kind: "whole" },
  { name: "charge", label: "Charge keys by", kind: ["count", "time"] },
  { name: "priorityScope", label: "Priority scope", kind: ["key", "queue"] },
  { name: "ordered", label: "Ordered", kind: "fixed" },
  { name: "encrypt", label: "Encrypted", kind: "fixed" },
  { name: "maxInFlightPerKey", label: "Most in flight per key", kind: "whole", unset: "Unlimited" },
  { name: "maxDepth", label: "Most messages", kind: "whole", unset: "Unlimited" },
  { name: "maxDepthPerKey", label: "Most messages per key", kind: "whole", unset: "Unlimited" },
  { name: "overflow", label: "Overflow", kind: ["reject", "drop-oldest", "drop-newest", "wait"] },
  { name: "overflowWaitMs", label: "Overflow wait", kind: "whole" },
  { name: "visibilityTimeoutMs", label: "Visibility timeout", kind: "whole" },
  { name: "maxLostDeliveries", label: "Most lost deliveries", kind: "whole" },
  { name: "maxAttempts", label: "Most attempts", kind: "whole" },
  { name: "retry", label: "Retry", kind: ["default", "exponential", "linear", "fixed"], unset: "default" },
  { name: "retryBaseMs", label: "Retry base", kind: "whole" },
  { name: "retryCapMs", label: "Retry cap", kind: "whole" },
  { name: "retryJitter", label: "Retry jitter", kind: "decimal" },
  { name: "retryScheduleMs", label: "Retry schedule", kind: "fixed" },
  { name: "delayMs", label: "Delay", kind: "whole" },
  { name: "ttlMs", label: "TTL", kind: "whole" },
  { name: "onExpiry", label: "On expiry", kind: ["dead-letter", "drop"] },
  { name: "dedupeWindowMs", label: "Dedupe window", kind: "whole" },
  { name: "onHookError", label: "On hook error", kind: ["reject", "default"] },
];

function shown({ name, unset = "None" }: Setting, config: QueueConfig): string {
  const value = config[name];
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (Array.isArray(value)) return value.map(duration).join(", ") || unset;
  if (!value) return unset;
  if (typeof value === "string") return value;
  return name.endsWith("Ms") ? duration(value) : amount(value);
}

function askForSetting(
  queue: string,
  { name, label, unset }: Setting,
  kind: Field["kind"],
  config: QueueConfig,
): void {
  const numeric = kind === "whole" || kind === "decimal";
  ask({
    title: `Change a setting of ${queue}`,
    fields: [
      {
        name: "answer",
        label: name.endsWith("Ms") ? `${label}, in milliseconds` : label,
        kind,
        value: String(config[name] ?? ""),
        required: numeric,
        hint: numeric ? "0 restores the default." : undefined,
      },
    ],
    action: "Save",
    async run({ answer }) {
      await api.updateQueue(queue, { [name]: numeric ? Number(answer) : answer === unset ? "" : answer });
      return `Saved the settings of ${queue}`;
    },
  });
}

const COUNTER_COLUMNS: Column<[name: string, count: number]>[] = [
  {
    title: "Counter",
    cell: ([name]) =>
      name[0].toUpperCase() + name.slice(1).replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`),
  },
  { title: "Total", look: "number", cell: ([, count]) => amount(count) },
];

export function SettingsTab({ queue, stats: { config, counters } }: TabProps): VNode {
  const columns: Column<Setting>[] = [
    { title: "Setting", cell: ({ label }) => label },
    { title: "Value", cell: (setting) => <span class="name">{shown(setting, config)}</span> },
    {
      title: "Actions",
      look: "actions",
      cell: (setting) => {
        const { kind, label } = setting;
        return (
          kind !== "fixed" && (
            <Button look="quiet" subject={label} onClick={() => askForSetting(queue, setting, kind, config)}>
              Edit
            </Button>
          )
        );
      },
    },
  ];
  return (
    <div class="pair uneven">
      <Card title="Settings" note="In force now, with defaults filled in">
        <Table columns={columns} rows={SETTINGS} rowKey={({ name }) => name} />
      </Card>
      <Card title="Counters" note="Since the broker started">
        <Table columns={COUNTER_COLUMNS} rows={Object.entries(counters)} rowKey={([name]) => name} />
      </Card>
    </div>
  );
}
