import type { VNode } from "preact";
import type { ExplainKeyResponse, PerFairnessKeyStats } from "../../../wire/proto.generated.js";
import { api } from "../../data/api.js";
import { usePoll } from "../../data/poll.js";
import { amount, duration, percent, UNKNOWN } from "../../format.js";
import { ask, type Field, optionalNumber } from "../../parts/dialog.js";
import { Button, Detail, Figures } from "../../parts/layout.js";
import { act } from "../../parts/notices.js";
import { Loaded } from "../../parts/states.js";
import { link } from "../../route.js";
import { askToPurge } from "./purge.js";

/** Reasons that are no cause for worry. */
const HEALTHY = ["empty", "in-flight", "turn"];

export function askForOverrides(queue: string, stats: PerFairnessKeyStats): void {
  // Blank, since a value in force may come from the queue or a message, and saving it would pin it.
  const field = (name: "weight" | "maxInFlight" | "maxDepth", label: string): Field => ({
    name,
    label,
    kind: "whole",
    placeholder: stats[name] ? `Now ${amount(stats[name])}` : "Not set",
  });
  ask({
    title: `Adjust ${stats.key}`,
    text: "Overrides apply at once to the backlog. Blank keeps a value, and 0 removes its override.",
    fields: [
      field("weight", "Weight"),
      field("maxInFlight", "Most in flight"),
      field("maxDepth", "Most messages"),
    ],
    action: "Save",
    async run({ weight, maxInFlight, maxDepth }) {
      if (!weight && !maxInFlight && !maxDepth) return "Nothing changed";
      await api.setKey(queue, stats.key, {
        weight: optionalNumber(weight),
        maxInFlight: optionalNumber(maxInFlight),
        maxDepth: optionalNumber(maxDepth),
      });
      return `Adjusted ${stats.key}`;
    },
  });
}

export function KeyPause({
  queue,
  stats: { key, paused },
  look,
}: {
  queue: string;
  stats: PerFairnessKeyStats;
  look?: "quiet";
}): VNode {
  return (
    <Button
      look={look}
      subject={key}
      onClick={() =>
        act(api.setKey(queue, key, { paused: !paused }), `${paused ? "Resumed" : "Paused"} ${key}`)
      }
    >
      {paused ? "Resume" : "Pause"}
    </Button>
  );
}

function Explanation({ reasons, stats, oldestPendingMs }: ExplainKeyResponse): VNode {
  return (
    <>
      <ul class="reasons" aria-label="Why it waits">
        {reasons.map(({ code, text, throttleKey }) => (
          <li key={code + throttleKey} class={HEALTHY.includes(code) ? "good" : "warning"}>
            {text}
          </li>
        ))}
      </ul>
      <Figures
        figures={[
          ["Pending", amount(stats.pendingCount)],
          ["In flight", amount(stats.inFlight), stats.maxInFlight ? ` of ${amount(stats.maxInFlight)}` : ""],
          ["Delayed", amount(stats.delayed)],
          ["Oldest pending", stats.pendingCount > 0 ? duration(oldestPendingMs) : UNKNOWN],
          ["Weight", amount(stats.weight)],
          ["Share", percent(stats.activity?.share)],
          ["Wait p50", duration(stats.activity?.waitP50Ms)],
          ["Wait p99", duration(stats.activity?.waitP99Ms)],
        ]}
      />
    </>
  );
}

export function KeyDetail({ queue, fairnessKey: key }: { queue: string; fairnessKey: string }): VNode {
  const reading = usePoll(() => api.explainKey(queue, key), [queue, key]);
  const stats = reading.data?.stats;
  const actions = stats && (
    <>
      <a class="button" href={link(["queues", queue, "messages"], { key })}>
        Messages
      </a>
      <KeyPause queue={queue} stats={stats} />
      <Button subject={key} onClick={() => askForOverrides(queue, stats)}>
        Adjust
      </Button>
      <Button look="danger" subject={key} onClick={() => askToPurge(queue, key)}>
        Purge
      </Button>
    </>
  );
  return (
    <Detail kind="Fairness key" title={key} actions={actions} closeLink={link(["queues", queue])}>
      <Loaded reading={reading}>{(explanation) => <Explanation {...explanation} />}</Loaded>
    </Detail>
  );
}
