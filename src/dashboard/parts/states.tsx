import type { ComponentChildren, VNode } from "preact";
import type { Reading } from "../data/poll.js";

const ERROR_TITLES: Record<string, string> = {
  DISCONNECTED: "Waiting for the broker",
  PERMISSION_DENIED: "Your API key may not see this",
  QUEUE_NOT_FOUND: "No such queue",
  NOT_FOUND: "Not here any more",
};

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="state">
      <strong>{title}</strong>
      <p class="note">{children}</p>
    </div>
  );
}

/** Shows a reading's data, or why there is none. */
export function Loaded<Data>({
  reading: { data, error },
  children,
}: {
  reading: Reading<Data>;
  children: (data: Data) => VNode;
}): VNode {
  if (data !== undefined) return children(data);
  if (!error) {
    return (
      <div class="state loading" role="status">
        Loading…
      </div>
    );
  }
  return (
    <div role="alert">
      <Empty title={ERROR_TITLES[error.code] ?? "The broker could not answer this"}>{error.message}</Empty>
    </div>
  );
}
