import { readEntries } from "./segment.js";
import type { StoredPage } from "./store.js";

/** What one queue's messages ask of a broker that starts on them. */
export interface StoredBacklog {
  messages: number;
  largestBytes: number;
  cipherKeyIds: Set<number>;
}

/** By queue id. */
export type StoredBacklogs = Map<number, StoredBacklog>;

export function tallyPage(backlogs: StoredBacklogs, { segments, states }: StoredPage): void {
  const movedTo = new Map(states.map(({ sequence, queueId }) => [sequence, queueId]));
  for (const { id, live, entries } of segments) {
    readEntries(id, live, entries, (entry) => {
      const queueId = movedTo.get(entry.sequence) ?? entry.queueId;
      const backlog = backlogs.get(queueId) ?? { messages: 0, largestBytes: 0, cipherKeyIds: new Set() };
      backlogs.set(queueId, backlog);
      backlog.messages++;
      backlog.largestBytes = Math.max(backlog.largestBytes, entry.size);
      if (entry.cipherKeyId !== 0) backlog.cipherKeyIds.add(entry.cipherKeyId);
    });
  }
}
