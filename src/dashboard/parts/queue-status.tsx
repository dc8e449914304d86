import type { VNode } from "preact";
import type { QueueInfo } from "../../wire/proto.generated.js";
import { Badge } from "./layout.js";

export function QueueStatus({
  paused,
  depth,
  pending,
  activeConsumers,
}: Pick<QueueInfo, "paused" | "depth" | "pending" | "activeConsumers">): VNode {
  if (paused) return <Badge tone="warning">Paused</Badge>;
  if (activeConsumers > 0) return <Badge tone="good">Running</Badge>;
  if (pending > 0) return <Badge tone="warning">No consumer</Badge>;
  return <Badge tone="plain">{depth > 0 ? "Waiting" : "Idle"}</Badge>;
}
